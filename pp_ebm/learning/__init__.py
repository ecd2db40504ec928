"""Training of the network and of the energy."""
