"""Starting models from data alone."""
