"""Learn a switching chain's memory and drift."""
