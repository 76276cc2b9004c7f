"""How a chain starts and moves: two of a model's three parts, beside its emissions.

A model shows each part as the user gave it, in `initial` and `transitions`, and works with it only through
`initial.Initial` and `base.Transitions`. A new kind is a subclass of one of those, and no model changes.
"""
