"""Users' tables, in and out.

Reading runs one way: bytes → cells (`opening`) → a plan (`plan`) → ordered rows (`order`, `grid`) → `DataTable`.
"""
