"""Trains the network and fits the energy."""
