"""One image of a run: from its tiles, saved or found now, to its files."""

import functools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import shapely

from pp_ebm.detection.candidates import Candidates
from pp_ebm.detection.detector import Detector
from pp_ebm.detection.reader import Started
from pp_ebm.detection.scene import Scene
from pp_ebm.detection.tiling import Tile
from pp_ebm.errors import UserError
from pp_ebm.io.rasters import Location
from pp_ebm.io.rasters.stamp import stamp
from pp_ebm.io.results import Sink, writing
from pp_ebm.io.results.folder import REPORT, OutputFolder
from pp_ebm.io.results.formats import GATHERED
from pp_ebm.jobs.findings import Area, Findings
from pp_ebm.jobs.fingerprint import digest
from pp_ebm.jobs.progress import Progress
from pp_ebm.jobs.request import Request
from pp_ebm.jobs.store import Finished, Store
from pp_ebm.report.formats import open_sink


class Step(NamedTuple):
    tile: Tile
    result: Started
    saved: bool


class Job:
    """It ends with `finished` or with `error`. `key` stands for all that decides which objects it finds."""

    def __init__(
        self, image: Location, name: str, request: Request, output: OutputFolder, common: dict[str, str]
    ) -> None:
        self.image, self.name, self._request, self._output = image, name, request, output
        self.error: UserError | None = None
        self.scene: Scene | None = None
        self.begun = False
        try:
            self._stamp = stamp(image)
        except UserError as error:
            self._stamp, self.error = [], error
        fingerprint = {"image": digest(self._stamp)} | common
        self.store = Store(output.path, name, fingerprint)
        self.key = digest([fingerprint, request.region and request.region.digest])
        plots = request.plots and request.plots.digest
        self._asked = digest([self.key, sorted(request.formats), plots, request.statistics, request.diagnostics])
        saved = self.store.finished(self._asked)
        self.finished = saved if saved and output.holds(saved.files, self.key) else None

    def open(self, detector: Detector, alone: bool) -> None:
        """Check all that can be checked before the work starts. An image that is not `alone` may miss the region."""
        request = self._request
        self.scene = scene = Scene(detector, self.image, **request.reading)
        self._areas: dict[Area, shapely.Geometry] = {}
        if request.region:
            self._areas = {("region", name): part for name, part in request.region.on(self.image, scene.frame).items()}
            if alone and not self._areas:
                file = request.region.entry.file
                raise UserError(f"region={file}: none of its polygons lies on {scene.frame.name}. Check its CRS.")
            scene.limit_to(shapely.union_all([*self._areas.values()]) if self._areas else shapely.Polygon())
        if request.plots:
            self._areas |= {("plots", name): part for name, part in request.plots.on(self.image, scene.frame).items()}
        with writing(self._output.path):
            self.begun = True
            self.store.begin()
            self._sinks = [open_sink(kind, self._stem(kind), scene) for kind in request.formats]

    def steps(self, start: Callable[[Scene, Tile], Started]) -> Iterator[Step]:
        """Each tile is started when it is drawn."""
        for tile in self.scene.tiles if self.scene else ():
            if self.scene is None:  # it has failed meanwhile
                return
            try:
                yield Step(tile, functools.partial(_given, self.store.load(tile)), saved=True)
            except KeyError:
                yield Step(tile, start(self.scene, tile), saved=False)

    def write(self, steps: Iterable[Step]) -> None:
        assert self.scene
        with writing(self._output.path):
            findings = Findings(self._stem(REPORT), self.scene, self._request, self._areas)
            sinks: list[Sink] = [*self._sinks, findings]
            with Progress(self.scene.frame.name, len(self.scene.tiles)) as progress:
                for batch in self.scene.batches(self._results(self.scene, steps, progress)):
                    for sink in sinks:
                        sink.add(batch)
            for sink in sinks:
                sink.close()
            self._publish(findings)

    def close(self) -> None:
        if self.scene:
            self.scene.close()
        self.scene, self._sinks, self._areas = None, [], {}

    def _results(
        self, scene: Scene, steps: Iterable[Step], progress: Progress
    ) -> Iterator[tuple[Tile, Candidates | None]]:
        for tile, result, saved in steps:
            found = result()
            if not saved and len(scene.tiles) > 1:
                self.store.save(tile, found)
            progress.advance(scene.count(tile, found), saved)
            yield tile, found

    def _publish(self, findings: Findings) -> None:
        if stamp(self.image) != self._stamp:
            raise UserError(f"{self.image}: it changed while it was read. Run the command again.")
        kinds = [kind for kind in (*self._request.formats, REPORT) if kind not in GATHERED]
        files = [
            file for kind in kinds for file in self._output.publish(self.store.made / kind, self.name, kind, self.key)
        ]
        self.finished = Finished(self._asked, files, findings.summary, findings.lines)
        self.store.finish(self.finished)

    def _stem(self, kind: str) -> Path:
        folder = (self.store.shares if kind in GATHERED else self.store.made) / kind
        folder.mkdir(parents=True, exist_ok=True)
        return folder / self.name


def _given(found: Candidates | None) -> Candidates | None:
    return found
