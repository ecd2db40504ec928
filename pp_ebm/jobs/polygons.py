"""Reads the polygons that a user gives with `region=` or `plots=`."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import shapely

from pp_ebm.io.rasters import Frame, Location
from pp_ebm.utils.errors import UserError

if TYPE_CHECKING:
    from pp_ebm.io.labels.labels import Entry


@dataclass(frozen=True)
class Polygons:
    """Holds the polygons of one file, which can be placed on any image."""

    entry: Entry

    @classmethod
    def read(cls, option: str, path: str | None) -> Self | None:
        if path is None:
            return None
        from pp_ebm.io.labels.detect_format import read_entries

        if not (file := Path(path).expanduser()).is_file():
            raise UserError(f"{option}={path}: no such file. Check the path.")
        entries = read_entries(file) or []
        if len(entries) != 1 or not entries[0].objects or not all(each.geometry.area for each in entries[0].objects):
            raise UserError(
                f"{option}={path}: it must hold polygons only. Give one GeoJSON, GeoPackage or shapefile layer."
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
        return hashlib.sha256(repr((self.names, self.entry.space)).encode() + shapes).hexdigest()

    def on(self, image: Location, frame: Frame) -> dict[str, shapely.Geometry]:
        """Return the part of each polygon that lies on an image, in the image's pixels and keyed by name."""
        from pp_ebm.io.labels.to_pixels import place

        numbered = [each._replace(name=str(number)) for number, each in enumerate(self.entry.objects)]
        placed = place(replace(self.entry, objects=numbered), image, shared=True)  # type: ignore[arg-type]
        parts = shapely.intersection(
            shapely.make_valid(placed.geometries), shapely.box(0, 0, frame.width, frame.height)
        )
        return {self.names[int(k)]: part.buffer(0) for k, part in zip(placed.classes, parts, strict=True) if part.area}
