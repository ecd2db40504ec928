"""Weighted means of objects in unit coordinates, with angles averaged on the circle."""

import torch
from torch import Tensor

from pp_ebm.shapes import ObjectSpace


def embed(units: Tensor) -> Tensor:
    """Unit marks (..., marks) as (..., 3, marks), in a form that can be averaged: itself, and a point of a circle."""
    turn = 2 * torch.pi * units
    return torch.stack([units, turn.cos(), turn.sin()], -2)


def mean_rows(centres: Tensor, embedded: Tensor, space: ObjectSpace) -> Tensor:
    """Rows from mean centres (N, 2) and mean embedded marks (N, 3, marks)."""
    plain, cos, sin = embedded.unbind(-2)
    periodic = torch.tensor([mark.periodic for mark in space.ranges], dtype=torch.bool, device=centres.device)
    units = torch.where(periodic, torch.atan2(sin, cos) / (2 * torch.pi) % 1, plain)
    return space.from_unit(torch.cat([centres, units], 1))
