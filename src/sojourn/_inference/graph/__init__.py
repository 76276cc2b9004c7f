"""Any chain as a list of edges: the route that the others fall back on."""
