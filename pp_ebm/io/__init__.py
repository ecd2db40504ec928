"""Rasters and labels in, results out."""
