"""How a chain starts and moves."""
