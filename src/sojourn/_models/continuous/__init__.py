"""Hidden Markov models in continuous time."""
