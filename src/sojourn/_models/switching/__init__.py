"""Switching chains with long memory, and the pairwise chain with continuous observations."""
