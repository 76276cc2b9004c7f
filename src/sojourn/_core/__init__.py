"""What every layer shares: components and their parameters, sequences, results, errors and model files."""
