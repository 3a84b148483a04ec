"""One column: its type, its own distribution, and its map to normal scores."""
