"""Loads, cleans, splits and augments labelled images, and draws synthetic ones."""
