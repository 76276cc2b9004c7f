"""Chains in which the last few symbols choose each step."""
