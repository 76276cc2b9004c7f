"""Chains whose cells are a state and an age."""
