"""Defines the seeds of a batch of chains."""

from collections.abc import Sequence

Seed = int | Sequence[int]
"""One seed for a whole batch, or one for each image, whose chains then run as they would with no other image."""
