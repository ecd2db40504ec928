"""Find and count the objects of an image, or of each image in a folder.

  pp-ebm infer image=lot.tif
  pp-ebm infer image=photos gsd=0.3 output=results formats=[csv,gpkg]
  pp-ebm infer image=lot.png model_dir=outputs/dota05/model threshold=0
  pp-ebm infer image=colony.png model=discs model.radius=[4,9] model.polarity=bright

Options:
  model=vehicles | model_dir=DIR         a model that ships, or one that you trained
  model=discs|crowns|plantation|contours no training; docs/classical.md lists their options
    model.radius=[4,9] or [1.5m,3m]  model.polarity=bright|dark  model.band=green|2|exg|ndvi
  output=DIR                             default: outputs/detections
  formats=[geojson,csv,png,dota]         also gpkg, coco, yolo-obb and mask
  threshold=P                            default: the model's; 0 keeps every candidate
  method=marginal|papangelou|localmax|multiple_birth_death    default: the model's
  quality=fast|default|best              a longer run of the sampler is a little more accurate
  gsd=METRES  bands=[1,2,3]              pixel size and bands, where the file does not say
  statistics=true  plots=FILE            density, diameters, cover and spacing; also for your polygons
  diagnostics=true                       also write the sampler's history and its plot
  plugins=FILE.py                        the model's own terms and moves, if it was trained with any
  seed=0  device=auto|cpu|cuda
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from pp_ebm.cli.config import PATH_OPTIONS, config_dir, load_config
from pp_ebm.cli.stand import describe_settings, read_plots, report_missing, report_stand
from pp_ebm.cli.values import plain
from pp_ebm.errors import UserError
from pp_ebm.io.rasters import find_images, unique_names
from pp_ebm.io.results import ResultWriter
from pp_ebm.report.overlay import write_overlay

if TYPE_CHECKING:
    from pp_ebm.detection.detector import Detector
    from pp_ebm.io.labels.labels import Entry


def main(argv: list[str]) -> int:
    config = load_config("infer", [*map(_named_model, argv)], (*PATH_OPTIONS, "plots", "model.name"))
    images, plots = find_images(config.image), read_plots(config.plots)
    with _lasting_objects():  # after the checks that need no torch
        from pp_ebm.detection.detector import Detector, check_options

    check_options(config.threshold, config.seed)
    options = plain(config.model)
    model = options.pop("name")
    model = Path(config.model_dir) if config.model_dir else model
    detector = Detector.load(model, config.method, config.quality, config.device, **options)
    failed = 0
    with ResultWriter(config.output, config.formats, images, {"png": write_overlay}) as writer:
        for image, name in zip(images, unique_names(images), strict=True):
            try:
                _process(image, name, detector, writer, config, plots)
            except UserError as error:
                if len(images) == 1:
                    raise
                print("error:", error, file=sys.stderr)
                failed += 1
    print(
        f"Results of {len(images) - failed} of {len(images)} images are in" if len(images) > 1 else "Results are in",
        writer.output_dir,
    )
    return 1 if failed else 0


@contextmanager
def _lasting_objects() -> Iterator[None]:
    """Imports make many objects that never die. Scanning them again and again slows a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _named_model(argument: str) -> str:
    """Only models with options have a config. Any other name is that of a model that ships, or of a folder."""
    key, _, name = argument.partition("=")
    has_config = name in (path.stem for path in (config_dir() / "model").glob("*.yaml"))
    return f"model.name={name}" if key == "model" and not has_config else argument


def _process(
    image: Path, name: str, detector: "Detector", writer: ResultWriter, config: DictConfig, plots: "Entry | None"
) -> None:
    reading = {"seed": config.seed, "gsd": config.gsd, "bands": config.bands}
    found = detector(image, config.threshold, **reading)
    noun, count = found.class_names[0] if len(found.class_names) == 1 else "object", found.count()
    resolution = f"; {found.resolution}" if found.resolution else ""
    print(f"{image.name}: {len(found)} {noun}{'s' * (len(found) != 1)} ({count.describe()}){resolution}")
    if found.settings:
        print(describe_settings(found.settings))
    summary = {"count_low": count.low, "count_high": count.high} | report_missing(found, writer.output_dir, name)
    if plots or (found.settings if config.statistics is None else config.statistics):
        summary |= report_stand(found, image, plots, writer.output_dir, name)
    writer.write(image, found, **summary)
    if config.diagnostics:
        from pp_ebm.report.diagnostics import write_diagnostics

        print(write_diagnostics(detector.diagnose(image, **reading), writer.output_dir / f"{name}.diagnostics"))
