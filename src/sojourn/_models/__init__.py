"""One file a model: its parameters, its steps and its M-step."""
