"""What a hidden semi-Markov model has beyond the verbs of every model."""
