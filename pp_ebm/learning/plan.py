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
from pp_ebm.learning.starting_energy import starting_energy, with_classes
from pp_ebm.shapes import SHAPES

FITTING_SHARE = 0.97


def read_like(model: Model) -> Reading:
    return Reading(SHAPES[model.energy["shape"]], model.classes, model.bands, model.working_scale)


def read_from_labels(samples: Sequence[Sample], config: Mapping[str, Any]) -> Reading:
    classes, most = [*class_counts(samples)], config["network"]["architecture"]["bins"] // 2
    if not classes:
        raise UserError(f"{config['data']['root']}: its label files hold no object. Label some, or check classes=.")
    if len(classes) > most:
        raise UserError(
            f"The labels have {len(classes)} classes, and the network holds {most}. Pick or merge some with classes=, "
            f"or give network.architecture.bins={2 * len(classes)}."
        )
    scale = choose_scale(samples, config["data"]["gsd"], config["data"]["scale"])
    return Reading(choose_shape(samples, config["shape"] or config["energy"]["shape"]), classes, config["bands"], scale)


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
    energy = {"shape": reading.shape.name, **{part: _merged(base[part], asked[part]) for part in ("marks", "terms")}}
    without, terms = [without] if isinstance(without, str) else without, energy["terms"]
    if unknown := [name for name in without if name not in terms]:
        raise UserError(f"without= names '{unknown[0]}', which the energy lacks; it has {', '.join(terms)}.")
    return energy | {"terms": {name: term for name, term in terms.items() if name not in without}}


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {**base, **{k: v if v is None else {**base.get(k, {}), **v} for k, v in changes.items()}}
