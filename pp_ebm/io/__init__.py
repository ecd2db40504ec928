"""Reads images and labels, and keeps track of the files in an output folder."""
