"""Tables in, tables out, and model files."""
