"""Chains in continuous time: a matrix exponential for each gap between rows."""
