"""One folder for each family of models: its parameters, its steps and its M-step."""
