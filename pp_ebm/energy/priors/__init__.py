"""Holds the priors, which depend on an object's marks and its neighbours. Each kind has its own file."""
