"""What `infer` says of an image beyond its count: estimated settings, missing trees and stand statistics."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import shapely

from pp_ebm.detection.detections import Detections
from pp_ebm.errors import UserError
from pp_ebm.io.rasters import open_raster
from pp_ebm.io.results import atomic_path
from pp_ebm.io.results.geojson import write_geojson
from pp_ebm.io.results.table import write_csv, write_rows

if TYPE_CHECKING:
    from pp_ebm.evaluation.stand import Stand
    from pp_ebm.io.labels.labels import Entry

Row = dict[str, Any]


def describe_settings(settings: Mapping[str, Any]) -> str:
    """As options that can be pasted back."""
    line = "  settings: " + " ".join(f"model.{name}={_typed(value)}" for name, value in settings.items())
    return line + "\n  no lattice, so that prior is left out" * (settings.get("lattice") == "none")


def read_plots(path: str | None) -> "Entry | None":
    if path is None:
        return None
    from pp_ebm.io.labels.recognising import read_entries

    if not (file := Path(path).expanduser()).is_file():
        raise UserError(f"plots={path}: no such file. Check the path.")
    entries = read_entries(file) or []
    if len(entries) != 1 or not entries[0].objects or not all(plot.geometry.area for plot in entries[0].objects):
        raise UserError(f"plots={path}: it must hold polygons only. Give one GeoJSON, GeoPackage or shapefile layer.")
    return entries[0]


def report_missing(found: Detections, output: Path, name: str) -> Row:
    """Write a plantation's gaps, and give their column of `summary.csv`."""
    if found.missing is None:
        return {}
    for suffix, write in (("csv", write_csv), ("geojson", write_geojson)):
        with atomic_path(output / "missing" / f"{name}.{suffix}") as path:
            write(found.missing, path)
    print(f"  {len(found.missing)} missing from the rows")
    return {"missing": len(found.missing)}


def report_stand(found: Detections, image: Path, plots: "Entry | None", output: Path, name: str) -> Row:
    """Write the statistics of the image and of each plot on it, and give the image's columns of `summary.csv`."""
    from pp_ebm.evaluation.stand import stand_statistics, valid_ground

    with open_raster(image, [1]) as raster:
        ground = valid_ground(raster)
    areas = {"image": ground} | {label: ground & plot for label, plot in _placed(plots, image, ground).items()}
    stands = {label: stand_statistics(found, area) for label, area in areas.items()}
    rows = [{"plot": label, "count": stand.count} | stand.summary() for label, stand in stands.items()]
    if found.missing is not None:
        for row, area in zip(rows, areas.values(), strict=True):
            row["missing"] = int(shapely.intersects_xy(area, *found.missing.centres.T).sum())
    with atomic_path(output / "statistics" / f"{name}.csv") as path:
        write_rows(path, [[*rows[0]], *(row.values() for row in rows)])
    with atomic_path(output / "statistics" / f"{name}.diameters.csv") as path:
        unit = stands["image"].unit
        write_rows(path, [["plot", f"from_{unit}", f"to_{unit}", "count"], *_histograms(stands)])
    if len(found):
        print(_describe(stands["image"]))
    return dict(stands["image"].summary())


def _placed(plots: "Entry | None", image: Path, ground: shapely.Geometry) -> dict[str, shapely.Geometry]:
    """The plots that lie on this image, by their number in the file."""
    if plots is None:
        return {}
    from pp_ebm.io.labels.placing import place

    numbered = replace(plots, objects=[plot._replace(name=str(k)) for k, plot in enumerate(plots.objects, 1)])
    placed = place(numbered, image, shared=True)
    placed = placed[shapely.intersects(placed.geometries, ground)]
    if not len(placed):
        print(f"  none of the polygons of {plots.file.name} lies on this image")
    return dict(zip(placed.classes.tolist(), placed.geometries, strict=True))


def _histograms(stands: Mapping[str, "Stand"]) -> list[list[Any]]:
    rows = []
    for label, stand in stands.items():
        counts, edges = stand.histogram()
        rows += [
            [label, f"{edges[k]:.4g}", f"{edges[k + 1]:.4g}", count] for k, count in enumerate(counts) if stand.count
        ]
    return rows


def _describe(stand: "Stand") -> str:
    parts = [f"{stand.density:.4g} a {'hectare' if stand.unit == 'm' else 'megapixel'}", f"cover {stand.cover:.1%}"]
    lengths = {"diameter": stand.diameters, "spacing": stand.spacings}
    parts += [f"mean {name} {values.mean():.3g} {stand.unit}" for name, values in lengths.items() if len(values)]
    return "  " + ", ".join(parts)


def _typed(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_typed, value))}]"
    return f"{value:.3g}" if isinstance(value, float) else "null" if value is None else str(value)
