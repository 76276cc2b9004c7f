"""Hamilton's autoregression about a switching mean."""
