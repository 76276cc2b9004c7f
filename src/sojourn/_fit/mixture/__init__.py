"""How a mixture is found from data alone."""
