"""The formats that hold objects, by their names in `formats=`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pp_ebm.io.results.boxes import Task1Sink, YoloSink, gather_task1
from pp_ebm.io.results.coco import CocoSink, gather_coco
from pp_ebm.io.results.geojson import GeoJsonSink
from pp_ebm.io.results.geopackage import GeoPackageSink
from pp_ebm.io.results.mask import MaskSink
from pp_ebm.io.results.sink import Sink
from pp_ebm.io.results.table import CsvSink

SINKS: dict[str, type[Sink]] = {
    "geojson": GeoJsonSink,
    "csv": CsvSink,
    "gpkg": GeoPackageSink,
    "yolo-obb": YoloSink,
    "mask": MaskSink,
    "dota": Task1Sink,
    "coco": CocoSink,
}
GATHERED: dict[str, Callable[[Mapping[str, Path], Sequence[str], Path], None]] = {
    "dota": gather_task1,
    "coco": gather_coco,
}
"""The formats with files for the whole run. Each makes them in a folder, from every image's share and the classes."""
