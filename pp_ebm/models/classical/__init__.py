"""Holds the classical models. They need no training, only a radius range and a polarity."""
