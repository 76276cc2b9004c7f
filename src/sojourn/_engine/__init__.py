"""The one engine under every model: chains of cells, swept piece by piece."""
