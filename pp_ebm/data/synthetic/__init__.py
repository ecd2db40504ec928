"""Draws synthetic images with exact labels, for examples and tests."""

from pp_ebm.data.synthetic.round_objects import cells, colony, plantation, scattered_discs
from pp_ebm.data.synthetic.vehicles import car_park

__all__ = ["car_park", "cells", "colony", "plantation", "scattered_discs"]
