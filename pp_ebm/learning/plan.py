"""Decides how a run reads its images and which energy it starts from: by the config, the labels or a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch

from pp_ebm.data.loading import Sample
from pp_ebm.data.reading import Reading
from pp_ebm.data.scene import Scene
from pp_ebm.data.survey import choose_scale, choose_shape, class_counts
from pp_ebm.detection.model import Model
from pp_ebm.errors import UserError
from pp_ebm.io.rasters.working import WorkingScale
from pp_ebm.learning.starting_energy import starting_energy, with_classes
from pp_ebm.shapes import SHAPES

FITTING_SHARE = 0.97
LIKE_SCALE = 1.6


class AbsentTerm(UserError):
    """`without=` names a term that the energy does not have."""


def read_like(model: Model) -> Reading:
    return Reading(SHAPES[model.energy["shape"]], model.classes, model.bands, model.working_scale)


def read_from_labels(samples: Sequence[Sample], config: Mapping[str, Any], start: Model | None) -> Reading:
    """What the config leaves open follows the model to `start` from, where the labels allow."""
    classes, most = [*class_counts(samples)], config["network"]["architecture"]["bins"] // 2
    if not classes:
        raise UserError(f"{config['data']['root']}: its label files hold no object. Label some, or check classes=.")
    if len(classes) > most:
        raise UserError(
            f"The labels have {len(classes)} classes, and the network holds {most}. Pick or merge some with classes=, "
            f"or give network.architecture.bins={2 * len(classes)}."
        )
    data, shape, bands = config["data"], config["shape"] or config["energy"]["shape"], config["bands"]
    scale = choose_scale(samples, data["gsd"], data["scale"])
    if start:
        shape, bands = shape or start.energy["shape"], bands or start.bands
        ratio = scale.gsd / start.gsd if scale.gsd and start.gsd else scale.factor / start.scale
        scale = _at_scale_of(start, scale) if not data["scale"] and 1 / LIKE_SCALE < ratio < LIKE_SCALE else scale
    return Reading(choose_shape(samples, shape), classes, bands, scale)


def _at_scale_of(start: Model, own: WorkingScale) -> WorkingScale:
    """The model's working scale, for images of these labels' resolution where that is known."""
    if own.gsd is None:
        return start.working_scale
    native = own.gsd * own.factor
    return WorkingScale(start.gsd, native / start.gsd) if start.gsd else WorkingScale(native / start.scale, start.scale)


def suits(model: Model, reading: Reading, scenes: Sequence[Scene]) -> bool:
    """Whether the labels are the model's own kind of object, so that its mark ranges and priors can stay."""
    own, space = read_like(model), model.build_energy().space
    if (own.shape, len(own.classes)) != (reading.shape, len(reading.classes)):
        return False
    rows = torch.cat([scene.rows for scene in scenes])
    inside = torch.isclose(space.from_unit(space.to_unit(rows)), rows, atol=1e-3).all(1)
    return bool(inside.float().mean() >= FITTING_SHARE)


def energy_config(
    config: Mapping[str, Any], reading: Reading, scenes: Sequence[Scene], kept: Model | None
) -> dict[str, Any]:
    """The config's marks and terms, over those that the labels or a `kept` model give if it asks for them."""
    asked, without = config["energy"], config["without"]
    base: Mapping[str, Any] = {"marks": {}, "terms": {}}
    if asked.get("from_labels"):
        base = kept.energy if kept else starting_energy(scenes, reading.shape)
    base = with_classes(dict(base), len(reading.classes))
    marks, terms = (_merged(base[part], asked[part]) for part in ("marks", "terms"))
    unknown = [name for name in without if name not in terms]
    if unknown and kept and asked.get("from_labels"):  # an earlier stage, or run, may have left it out already
        usual = with_classes(starting_energy(scenes, reading.shape), len(reading.classes))["terms"]
        unknown = [name for name in unknown if name not in usual]
    if unknown:
        raise AbsentTerm(f"without= names '{unknown[0]}', which the energy lacks; it has {', '.join(terms)}.")
    return {"shape": reading.shape.name, "marks": marks, "terms": {k: v for k, v in terms.items() if k not in without}}


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {**base, **{k: v if v is None else {**base.get(k, {}), **v} for k, v in changes.items()}}
