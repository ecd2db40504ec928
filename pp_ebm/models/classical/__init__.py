"""Holds the models of the four older papers. They need no training, only a radius range and a polarity."""
