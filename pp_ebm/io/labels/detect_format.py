"""Recognises a label file's format from its name and content, and calls the matching reader."""

from itertools import dropwhile
from pathlib import Path

from pp_ebm.io.labels import coco, cvat, dota, labelme, masks, table, vectors, voc, yolo
from pp_ebm.io.labels.labels import Entry, reading
from pp_ebm.io.labels.text import parse_json, read_text, rows_of_words
from pp_ebm.io.rasters.finding import is_image
from pp_ebm.io.xml import parse_xml

LABEL_SUFFIXES = {".txt", ".csv", ".tsv", ".json", ".geojson", ".xml", ".gpkg", ".shp"}


def read_entries(path: Path) -> list[Entry] | None:
    """Return an entry for each image in a file, or None if the file is well formed but does not hold labels."""
    suffix = path.suffix.lower()
    with reading(path):
        if is_image(path):
            return masks.read_mask(path)
        if suffix in vectors.SIGNATURES:
            return vectors.read_layer(path)
        if suffix in (".csv", ".tsv"):
            return table.read_table(path)
        if not (text := read_text(path)).strip():
            return [Entry(path, path.stem)]
        return {".xml": _xml, ".json": _json, ".geojson": _json}.get(suffix, _lines)(path, text)


def _lines(path: Path, text: str) -> list[Entry] | None:
    rows = [*dropwhile(lambda row: dota.is_header(row[1]), rows_of_words(text))]
    return (yolo.read_yolo if rows and yolo.looks_like_yolo(rows[0][1]) else dota.read_dota)(path, rows)


def _xml(path: Path, text: str) -> list[Entry] | None:
    root = parse_xml(text, path)
    reader = {"annotation": voc.read_voc, "annotations": cvat.read_cvat}.get(root.tag)
    return reader(path, root) if reader else None


def _json(path: Path, text: str) -> list[Entry] | None:
    document = parse_json(text, path)
    if not isinstance(document, dict):
        return None
    if document.get("type") in ("FeatureCollection", "Feature"):
        return vectors.read_geojson(path, document)
    if "annotations" in document:
        return coco.read_coco(path, document)
    return labelme.read_labelme(path, document) if "shapes" in document else None
