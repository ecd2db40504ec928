"""GeoPackage, in the image's own CRS."""

import io
import warnings
from pathlib import Path

import shapely

from pp_ebm.detection.detections import Detections
from pp_ebm.io.results.ground import ground_columns


def write_geopackage(found: Detections, path: Path) -> None:
    from pyogrio.raw import write

    columns, crs = found.columns() | ground_columns(found), found.frame.crs
    buffer = io.BytesIO()  # pyogrio takes what follows a "!" in a path for a file in an archive
    try:
        with warnings.catch_warnings(action="ignore"):  # about the missing CRS of a plain image
            write(
                buffer,
                shapely.to_wkb(shapely.transform(found.polygons(), found.frame.to_map)),
                [column.astype(object) if column.dtype.kind == "U" else column for column in columns.values()],
                [*columns],
                layer="detections",
                driver="GPKG",
                geometry_type="Point" if found.shape == "point" else "Polygon",
                crs=crs.to_wkt() if crs else None,
                dataset_options={"VERSION": "1.2"},  # which older QGIS opens without a warning
            )
    except RuntimeError as error:
        raise OSError(str(error)) from error
    path.write_bytes(buffer.getbuffer())
