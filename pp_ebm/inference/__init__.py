"""Runs a model over an image, tile by tile, and gives `Detections`."""
