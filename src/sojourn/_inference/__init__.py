"""The one engine under every model: chains over cells, and the passes that run them over any amount of data."""
