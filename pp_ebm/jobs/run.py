"""A run over one image or many, into one output folder."""

import contextlib
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol, Self

from pp_ebm.detection.detector import Detector
from pp_ebm.detection.reader import Started, ahead
from pp_ebm.detection.scene import Scene
from pp_ebm.detection.tiling import Tile
from pp_ebm.errors import CodeError, UserError
from pp_ebm.io.rasters import Location, unique_names
from pp_ebm.io.results import WriteError, writing
from pp_ebm.io.results.boxes import write_yolo_classes
from pp_ebm.io.results.folder import REPORT, WHOLE_RUN, OutputFolder
from pp_ebm.io.results.formats import GATHERED
from pp_ebm.io.results.table import write_rows
from pp_ebm.jobs.fingerprint import describe, digest
from pp_ebm.jobs.job import Job, Step
from pp_ebm.jobs.request import Request
from pp_ebm.jobs.store import UNFINISHED, remove


class ClusterError(UserError):
    """The workers are gone or unfit, so a run must not go on to its next image."""


FATAL = (WriteError, ClusterError, CodeError)


class Workers(Protocol):
    def start(self, scene: Scene, tile: Tile) -> Started: ...

    def lead(self) -> int:
        """How many tiles to start before the one that is waited for."""


class Run:
    """Iterate over it to do the work. The files that cover the run come last, and `summary.csv` last of all.

    `device` is the kind that the tiles run on. A lone image's error is raised; those of many are in their jobs.
    """

    def __init__(
        self,
        detector: Detector,
        images: Sequence[Location],
        request: Request,
        output: OutputFolder,
        workers: Workers,
        device: str,
    ) -> None:
        self._detector, self._request, self._output, self._workers = detector, request, output, workers
        common = describe(detector) | {"threshold, seed, gsd or bands": digest(request.reading), "device": device}
        names = unique_names([Path(image.name) if not isinstance(image, Path) else image for image in images])
        self.jobs = [Job(image, name, request, output, common) for image, name in zip(images, names, strict=True)]
        self._key, self._made = digest([job.key for job in self.jobs]), output.path / UNFINISHED / "made"
        self._withdrawn = self._complete = False

    def __iter__(self) -> Iterator[Job]:
        """Each job as it ends. Tiles are started across images, so that a folder of small ones fills a cluster too."""
        for job, pairs in itertools.groupby(ahead(self._steps(), self._workers.lead), lambda pair: pair[0]):
            if job.scene:
                with self._attempt(job):
                    self._withdraw()
                    job.write(step for _, step in pairs if step)
                job.close()
            if job.error and len(self.jobs) == 1:
                raise job.error
            yield job
        if finished := [job for job in self.jobs if job.finished]:
            self._withdraw()
            with writing(self._output.path):
                self._gather(finished)
            self._complete = True

    def can_resume(self) -> bool:
        """Whether there is work to do, and saved work to go on from."""
        if self._complete:
            return any(job.error and job.store.has_tiles() for job in self.jobs)
        return any(job.finished or job.store.has_tiles() for job in self.jobs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Leave only what the same command can go on from."""
        keep = self.can_resume()
        for job in self.jobs:
            job.close()
        with contextlib.suppress(OSError):
            remove(self._made)
            for job in self.jobs:
                if self._complete or job.begun:
                    job.store.tidy(keep)
            self._made.parent.rmdir()

    def _steps(self) -> Iterator[tuple[Job, Step | None]]:
        for job in self.jobs:
            if not (job.finished or job.error):
                with self._attempt(job):
                    job.open(self._detector, alone=len(self.jobs) == 1)
            yield job, None
            yield from ((job, step) for step in job.steps(self._workers.start))

    @contextlib.contextmanager
    def _attempt(self, job: Job) -> Iterator[None]:
        try:
            yield
        except FATAL:
            raise
        except UserError as error:
            job.error = error
            job.close()

    def _withdraw(self) -> None:
        """Not before an image has passed its checks, so that a mistyped option costs no earlier result."""
        if not self._withdrawn:
            keys = {job.name: job.key for job in self.jobs if not job.finished}
            self._output.withdraw(keys | {WHOLE_RUN: self._key}, self._request.formats)
            self._withdrawn = True

    def _gather(self, jobs: list[Job]) -> None:
        names, classes = _relative_names(self.jobs), self._detector.finder.classes
        remove(self._made)
        for kind in (*self._request.formats, REPORT):
            (folder := self._made / kind).mkdir(parents=True)
            if kind in GATHERED:
                GATHERED[kind]({names[job]: job.store.shares / kind for job in jobs}, classes, folder)
            elif kind == "yolo-obb":
                write_yolo_classes(classes, folder)
            elif kind == REPORT:
                rows = [{"image": names[job]} | job.finished.summary for job in jobs if job.finished]
                header = [*dict.fromkeys(["image", "count", *(column for row in rows for column in row)])]
                write_rows(folder / "summary.csv", [header, *([row.get(each) for each in header] for row in rows)])
            self._output.publish(folder, WHOLE_RUN, kind, self._key)


def _relative_names(jobs: list[Job]) -> dict[Job, str]:
    """From the folder that holds all the images."""
    paths = {job: job.image.absolute() if isinstance(job.image, Path) else Path(job.image.name) for job in jobs}
    root = os.path.commonpath([path.parent for path in paths.values()])
    return {job: path.relative_to(root).as_posix() for job, path in paths.items()}
