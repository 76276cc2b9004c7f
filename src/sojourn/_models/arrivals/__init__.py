"""Markovian arrival processes in continuous time."""
