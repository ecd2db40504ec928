"""Turns an energy and a set of moves into Warp kernels."""
