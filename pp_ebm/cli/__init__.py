"""Holds the commands. No other package depends on Hydra."""
