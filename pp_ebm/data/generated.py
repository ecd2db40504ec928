"""Keeps the released import path of the generators in `pp_ebm.data.synthetic`."""

from pp_ebm.data.synthetic import cells, colony, plantation, scattered_discs

__all__ = ["cells", "colony", "plantation", "scattered_discs"]
