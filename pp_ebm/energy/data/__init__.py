"""Holds the data terms, which measure how well an object fits the image. Each has its own file."""
