"""Find and count the objects of an image, or of each image in a folder.

  pp-ebm infer image=lot.tif
  pp-ebm infer image=photos gsd=0.3 output=results formats=[csv,gpkg]
  pp-ebm infer image=lot.png model_dir=outputs/dota05/model threshold=0

Options:
  model=vehicles | model_dir=DIR         a model that ships, or one that you trained
  output=DIR                             default: outputs/detections
  formats=[geojson,csv,png,dota]         also gpkg, coco, yolo-obb and mask
  threshold=P                            default: the model's; 0 keeps every candidate
  method=marginal|papangelou|localmax    default: the model's
  quality=fast|default|best              a longer run of the sampler is a little more accurate
  gsd=METRES  bands=[1,2,3]              pixel size and bands, where the file does not say
  diagnostics=true                       also write the sampler's history and its plot
  seed=0  device=auto|cpu|cuda
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from pp_ebm.cli.config import load_config
from pp_ebm.errors import UserError
from pp_ebm.io.rasters import describe_resolution, find_images, unique_names
from pp_ebm.io.results import ResultWriter
from pp_ebm.report.overlay import write_overlay

if TYPE_CHECKING:
    from pp_ebm.detection.detector import Detector


def main(argv: list[str]) -> int:
    config = load_config("infer", argv)
    images = find_images(config.image)
    from pp_ebm.detection.detector import Detector, check_options  # after the checks that need no torch

    check_options(config.threshold, config.seed)
    model = Path(config.model_dir) if config.model_dir else str(config.model)
    detector = Detector.load(model, config.method, config.quality, config.device)
    failed = 0
    with ResultWriter(config.output, config.formats, images, {"png": write_overlay}) as writer:
        for image, name in zip(images, unique_names(images), strict=True):
            try:
                _process(image, name, detector, writer, config)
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


def _process(image: Path, name: str, detector: "Detector", writer: ResultWriter, config: DictConfig) -> None:
    reading = {"seed": config.seed, "gsd": config.gsd, "bands": config.bands}
    found = detector(image, config.threshold, **reading)
    writer.write(image, found)
    noun = found.class_names[0] if len(found.class_names) == 1 else "object"
    resolution = f"; {describe_resolution(found.frame, detector.model.gsd)}" if detector.model.gsd else ""
    print(f"{image.name}: {len(found)} {noun}{'s' * (len(found) != 1)}{resolution}")
    if config.diagnostics:
        from pp_ebm.report.diagnostics import write_diagnostics

        print(write_diagnostics(detector.diagnose(image, **reading), writer.output_dir / f"{name}.diagnostics"))
