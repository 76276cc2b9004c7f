"""The families' compiled loops."""
