"""Chains whose cells are their states."""
