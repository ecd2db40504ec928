"""The models of the four older papers. They need no training: a radius range and a polarity are enough."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from pp_ebm.detection.classical.base import Classical
from pp_ebm.detection.classical.contours import Contours
from pp_ebm.detection.classical.crowns import Crowns
from pp_ebm.detection.classical.discs import Discs
from pp_ebm.detection.classical.plantation import Plantation
from pp_ebm.errors import UserError

MODELS: dict[str, type[Classical]] = {model.__name__.lower(): model for model in (Discs, Crowns, Plantation, Contours)}


def create(name: str, options: Mapping[str, Any]) -> Classical:
    known = [field.name for field in dataclasses.fields(MODELS[name])]
    if unknown := [option for option in options if option not in known]:
        raise UserError(f"model={name} has no option '{unknown[0]}'; it has {', '.join(known)}.")
    return MODELS[name](**options)
