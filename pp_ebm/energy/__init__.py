"""Defines the energy of a configuration of objects, as a weighted sum of data terms and priors."""

from pp_ebm.energy.configuration import Configuration
from pp_ebm.energy.energy import Energy
from pp_ebm.energy.maps import Image, Maps, MarkMaps
from pp_ebm.energy.term import Fixed, Learnable, ObjectTerm, PairTerm, Term
from pp_ebm.utils.registry import import_all

import_all("pp_ebm.energy.data")
import_all("pp_ebm.energy.priors")

__all__ = [
    "Configuration",
    "Energy",
    "Fixed",
    "Image",
    "Learnable",
    "Maps",
    "MarkMaps",
    "ObjectTerm",
    "PairTerm",
    "Term",
]
