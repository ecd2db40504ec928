"""Reads the polygons that a user gives with `region=` or `plots=`."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import shapely

from pp_ebm.io.rasters import Frame, Location
from pp_ebm.utils.errors import UserError

if TYPE_CHECKING:
    from pp_ebm.io.labels.labels import Entry

ADVICE = "Draw it over this image, or give the image its georeferencing"
STORED_SPACES = {"layer": "map", "table": "pixels"}
"""Unfinished jobs know these spaces by their earlier names."""


@dataclass(frozen=True)
class Polygons:
    """Holds the polygons of one file, which can be placed on any image."""

    entry: Entry
    _told: set[str] = field(default_factory=set, repr=False, compare=False)

    @classmethod
    def read(cls, option: str, path: str | None) -> Self | None:
        if path is None:
            return None
        from pp_ebm.io.labels.detect_format import read_entries
        from pp_ebm.io.labels.masks import split_masks

        if not (file := Path(path).expanduser()).is_file():
            raise UserError(f"{option}={path}: no such file. Check the path.")
        entries = read_entries(file)
        split_masks(entries)
        if len(entries) != 1 or not entries[0].objects or not all(each.geometry.area for each in entries[0].objects):
            raise UserError(
                f"{option}={path}: it must hold polygons only. Give one GeoJSON, GeoPackage, shapefile or KML layer, "
                "or ImageJ ROIs."
            )
        return cls(entries[0])

    @cached_property
    def names(self) -> list[str]:
        """Return each polygon's name, or its number in the file if it has none. Repeated names get the number too."""
        titles = self.entry.titles or [""] * len(self.entry.objects)
        names = [" ".join(title.split()) or str(number) for number, title in enumerate(titles, 1)]
        uses = Counter([*names, "image"])  # the name of the whole image's row
        return [name if uses[name] == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)]

    @cached_property
    def digest(self) -> str:
        shapes = b"".join(each.geometry.wkb for each in self.entry.objects)
        return hashlib.sha256(
            repr((self.names, STORED_SPACES.get(self.entry.space, self.entry.space))).encode() + shapes
        ).hexdigest()

    def on(self, image: Location, frame: Frame) -> dict[str, shapely.Geometry]:
        """Return the part of each polygon that lies on an image, in the image's pixels and keyed by name."""
        from pp_ebm.io.labels.check import check_spread
        from pp_ebm.io.labels.notes import tell
        from pp_ebm.io.labels.target import Target
        from pp_ebm.io.labels.to_pixels import place

        numbered = [self.entry.objects[number]._replace(name=str(number)) for number in self._drawn_on(image, frame)]
        entry = replace(self.entry, objects=numbered, notes=[*self.entry.notes], advice=ADVICE)
        placed = place(entry, Target(image), shared=True)
        check_spread(placed, placed.labels.geometries, fewest=1)
        entry.notes = [note for note in entry.notes if note not in self._told]
        self._told.update(entry.notes)
        tell([entry])
        labels = placed.labels
        parts = shapely.intersection(
            shapely.make_valid(labels.geometries), shapely.box(0, 0, frame.width, frame.height)
        )
        return {self.names[int(k)]: part.buffer(0) for k, part in zip(labels.classes, parts, strict=True) if part.area}

    def _drawn_on(self, image: Location, frame: Frame) -> list[int]:
        """Return the numbers of the polygons that may lie on an image. In pixels, each may name its own image."""
        from pp_ebm.io.labels.names import base_name, key, stem_of

        owners = self.entry.owners
        if frame.transform is not None or not any(stem_of(owner) != base_name(owner) for owner in owners):
            return [*range(len(self.entry.objects))]
        return [k for k, owner in enumerate(owners) if not owner or key(stem_of(owner)) == key(stem_of(image.name))]
