"""Writes detections to files, with one format in each module."""
