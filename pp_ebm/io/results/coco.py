"""COCO: one file for a run, with each outline as a polygon."""

import json
from pathlib import Path
from typing import Any

import shapely

from pp_ebm.detection.detections import Detections


class CocoFile:
    def __init__(self) -> None:
        self._images: list[dict[str, Any]] = []
        self._annotations: list[dict[str, Any]] = []
        self._categories: dict[str, int] = {}

    def add(self, found: Detections, file_name: str) -> None:
        image_id, frame = len(self._images) + 1, found.frame
        self._images.append({"id": image_id, "file_name": file_name, "width": frame.width, "height": frame.height})
        for name in found.class_names:
            self._categories.setdefault(name, len(self._categories) + 1)
        outlines, areas = found.outlines.astype(float).round(3), shapely.area(found.polygons())
        for outline, area, name, score in zip(outlines, areas, found.classes, found.scores, strict=True):
            corner = outline.min(axis=0)
            annotation = {
                "id": len(self._annotations) + 1,
                "image_id": image_id,
                "category_id": self._categories[name],
                "bbox": corner.tolist() + (outline.max(axis=0) - corner).round(3).tolist(),
                "segmentation": [outline.ravel().tolist()] if len(outline) > 2 else [],
                "area": round(float(area), 3),
                "iscrowd": 0,
                "score": float(score),
            }
            self._annotations.append(annotation)

    def write(self, path: Path) -> None:
        categories = [{"id": index, "name": name} for name, index in self._categories.items()]
        parts = {"images": self._images, "annotations": self._annotations, "categories": categories}
        path.write_text(json.dumps({"info": {}, "licenses": []} | parts), "utf-8")
