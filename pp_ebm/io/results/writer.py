"""Name and write the result files of a run."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from pp_ebm.detection.detections import Detections
from pp_ebm.errors import UserError
from pp_ebm.io.rasters import unique_names
from pp_ebm.io.results.atomic import atomic_path
from pp_ebm.io.results.boxes import task1_lines, write_yolo_obb
from pp_ebm.io.results.coco import CocoFile
from pp_ebm.io.results.geojson import write_geojson
from pp_ebm.io.results.geopackage import write_geopackage
from pp_ebm.io.results.mask import mask_suffix, write_mask
from pp_ebm.io.results.table import write_csv, write_rows

ImageFormat = Callable[[Detections, Path, Path], None]
"""Writes `<stem>.<format>` from the detections, the input image's path and the path to write to."""


class _Format(NamedTuple):
    suffix: str
    write: Callable[[Detections, Path], None]


FILE_AN_IMAGE = {
    "geojson": _Format(".geojson", write_geojson),
    "csv": _Format(".csv", write_csv),
    "gpkg": _Format(".gpkg", write_geopackage),
    "yolo-obb": _Format(".txt", write_yolo_obb),
    "mask": _Format(".mask.png", write_mask),
}
FORMATS = (*FILE_AN_IMAGE, "dota", "coco")
RUN_FILES = ("summary.csv", "classes.txt")


class ResultWriter:
    """Takes the detections of `inputs` one image at a time; `close` writes the files that cover the run."""

    def __init__(
        self,
        output_dir: str | Path,
        formats: Sequence[str],
        inputs: Sequence[Path],
        extra_formats: Mapping[str, ImageFormat] | None = None,
    ) -> None:
        self.output_dir = Path(output_dir).expanduser()
        self._extra = dict(extra_formats or {})
        self._formats = [str(name).lower() for name in ([formats] if isinstance(formats, str) else formats)]
        if unknown := [name for name in self._formats if name not in (*FORMATS, *self._extra)]:
            raise UserError(f"Unknown format {unknown[0]!r}. Choose from {', '.join((*FORMATS, *self._extra))}.")
        try:
            self.output_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(f"{output_dir}: cannot be a folder ({error.strerror}). Set another output=.") from None
        self._names = dict(zip(inputs, unique_names(inputs), strict=True))
        self._root = Path(os.path.commonpath([path.absolute().parent for path in inputs] or [Path()]))
        protected = (*inputs, *(self.output_dir / name for name in RUN_FILES))
        self._protected = {str(path.resolve()).casefold() for path in protected}
        self._rows: list[dict[str, object]] = []
        self._task1: dict[str, list[str]] = {}
        self._coco = CocoFile()
        self._class_names: tuple[str, ...] = ()

    def write(self, image: Path, found: Detections, **summary: object) -> list[Path]:
        """Write one input's files and return them. `summary` gives further columns of `summary.csv`."""
        written = [self._write_file(image, found, name) for name in self._formats if name not in ("dota", "coco")]
        relative = image.absolute().relative_to(self._root).as_posix()
        for name in found.class_names if "dota" in self._formats else ():
            lines = task1_lines(found[found.classes == name], self._names[image])
            self._task1.setdefault(re.sub(r"[^\w.-]", "_", name), []).append(lines)
        if "coco" in self._formats:
            self._coco.add(found, relative)
        self._class_names = found.class_names
        counts = {f"count_{name}": int((found.classes == name).sum()) for name in found.class_names}
        self._rows.append({"image": relative, "count": len(found)} | (counts if len(counts) > 1 else {}) | summary)
        return written

    def close(self) -> None:
        texts = {f"Task1_{name}.txt": "".join(lines) for name, lines in self._task1.items()}
        if "yolo-obb" in self._formats:
            texts["classes.txt"] = "".join(f"{name}\n" for name in self._class_names)
        for name, text in texts.items():
            with atomic_path(self.output_dir / name) as path:
                path.write_text(text, "utf-8", errors="replace")
        if "coco" in self._formats:
            with atomic_path(self.output_dir / "coco.json") as path:
                self._coco.write(path)
        header = [*dict.fromkeys(["image", "count", *(column for row in self._rows for column in row)])]
        with atomic_path(self.output_dir / "summary.csv") as path:
            write_rows(path, [header, *([row.get(column) for column in header] for row in self._rows)])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:  # an interrupted run must not look finished
            self.close()

    def _write_file(self, image: Path, found: Detections, name: str) -> Path:
        suffix = f".{name}" if name in self._extra else FILE_AN_IMAGE[name].suffix
        suffix = mask_suffix(found) if name == "mask" else suffix
        target = self.output_dir / f"{self._names[image]}{suffix}"
        while str(target.resolve()).casefold() in self._protected:
            target = target.with_suffix(f".found{target.suffix}")
        with atomic_path(target) as path:
            if name in self._extra:
                self._extra[name](found, image, path)
            else:
                FILE_AN_IMAGE[name].write(found, path)
        return target
