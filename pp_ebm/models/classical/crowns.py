"""Defines `model=crowns`, after Perrin et al. (2003)."""

from dataclasses import dataclass
from typing import Any, ClassVar

from pp_ebm.models.base import Pipeline
from pp_ebm.models.classical.base import Classical, make_pipeline
from pp_ebm.models.classical.image_sample import ImageSample
from pp_ebm.models.classical.pixel_classes import ToneEvidence, check_tones
from pp_ebm.utils.validation import check_choice

INTERACTIONS = {"covered": 0.5, "paired": 1.0, "largest": 0.5}
"""The weight of a shared pixel in each interaction: a half if both objects count it, and 1 if the pair does."""
OVERLAP_SHARE = 0.1
"""The cost of a pixel that two crowns share, as a share of what covering it gains."""


@dataclass(frozen=True)
class Crowns(Classical):
    """A model of discs that together cover the pixels of one Gaussian class, such as tree crowns on bare ground."""

    inside: Any = None
    """The band's mean and standard deviation in the crowns."""
    outside: Any = None
    """The band's mean and standard deviation outside the crowns."""
    interaction: str = "covered"

    classes: ClassVar[tuple[str, ...]] = ("tree",)
    working_radius: ClassVar[float] = 4.0
    methods: ClassVar[dict[str, Any]] = {
        "papangelou": {"sweeps": 60, "schedule": {"type": "geometric", "start": 1.0, "end": 0.03}},
        "multiple_birth_death": {"rounds": 100, "temperature": (1.0, 0.03)},
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        check_tones(self.inside, self.outside)
        check_choice("model.interaction", self.interaction, list(INTERACTIONS))

    def configure(self, sample: ImageSample) -> Pipeline:
        low, high = sample.radii
        evidence = ToneEvidence(sample, self.inside, self.outside, self.polarity == "dark", 1)
        weight = OVERLAP_SHARE * INTERACTIONS[self.interaction] * evidence.pixel_gain
        terms = evidence.terms | {f"{self.interaction}_area": {"weight": weight, "reach": 2 * high}}
        marks = {"radius": {"low": low, "high": high, "log": True}}
        moves = {
            "birth_death": {"weight": 2},
            "translation": {"size": 0.4 * low},
            "dilation": {"size": 0.2},
            "split_merge": {"weight": 0.5, "size": (low * high) ** 0.5},
        }
        energy = {"shape": "disc", "marks": marks, "terms": terms}
        return make_pipeline(
            sample, energy, moves, evidence.maps, receptive_radius=evidence.receptive_radius, settings=evidence.settings
        )
