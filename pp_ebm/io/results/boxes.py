"""The text formats of oriented boxes: DOTA Task 1 and YOLO-OBB."""

from pathlib import Path

import numpy as np
import shapely

from pp_ebm.detection.detections import Detections

SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def task1_lines(found: Detections, image: str) -> str:
    rows = zip(found.scores.tolist(), _corners(found).reshape(-1, 8).tolist(), strict=True)
    return "".join(f"{image} {score:.8g} {' '.join(f'{value:.3f}' for value in row)}\n" for score, row in rows)


def write_yolo_obb(found: Detections, path: Path) -> None:
    fractions = (_corners(found) / [found.frame.width, found.frame.height]).reshape(-1, 8)
    classes = [found.class_names.index(name) for name in found.classes]
    np.savetxt(path, np.column_stack([classes, fractions]), fmt=["%d"] + ["%.8f"] * 8)


def _corners(found: Detections) -> np.ndarray:
    """The box (N, 4, 2) around each object; a point's is one pixel."""
    if found.shape == "rectangle" or len(found) == 0:
        return found.outlines.reshape(-1, 4, 2)
    if found.shape in ("point", "disc"):
        return found.centres[:, None] + SQUARE * np.reshape(found.marks.get("radius", 0.5), (-1, 1, 1))
    boxes = shapely.oriented_envelope(found.polygons())
    return np.stack([np.resize(shapely.get_coordinates(box), (4, 2)) for box in boxes])
