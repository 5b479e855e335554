"""Keep each finished piece of a run, so that a repeat of the same command makes only the rest."""

from collections.abc import Callable
from pathlib import Path

from plainqtl.fitting.fit import Fit
from plainqtl.pipeline.request import Request
from plainqtl.pipeline.scanning import Scanning
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log, progress, timed
from plainqtl.store.fit_file import FIT_FILE, read_fit, write_fit
from plainqtl.store.workspace import flush
from plainqtl.version import __version__


class Pieces:
    """The fit, and a file for each part and scan."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._scratch = request.job.space.scratch
        record = request.record(*request.scans)
        key = digest(__version__, record.as_json(), request.genotypes.stamps())
        self._done = request.job.space.parts(key)
        self.fit_path = self._done / FIT_FILE

    def fit(self, learn: Callable[[], Fit]) -> Fit:
        if self.fit_path.exists():
            log.info("Resuming with the fit of an interrupted run.")
            return read_fit(self.fit_path)
        fit = learn()
        write_fit(self._scratch / FIT_FILE, fit)
        self._keep(FIT_FILE)
        return fit

    def scan(self, fit: Fit) -> list[Path]:
        """Returns the files of all parts."""
        with timed("The scan"):
            scanning = Scanning(fit, self._request)
            numbers = range(len(scanning.parts))
            waiting = [number for number in numbers if not self._is_done(number)]
            if len(waiting) < len(numbers):
                finished = len(numbers) - len(waiting)
                log.info("Resuming: %d of %d parts are already done.", finished, len(numbers))
            self._scan_parts(scanning, waiting)
        return [self._done / name for number in numbers for name in self._names(number)]

    def _scan_parts(self, scanning: Scanning, waiting: list[int]) -> None:
        genes = sum(len(scanning.parts[number].genes) for number in waiting)
        with progress(genes, "genes") as bar:

            def scan(number: int) -> None:
                part, names = scanning.parts[number], self._names(number)
                scanning.write([part], [self._scratch / name for name in names], bar)
                for name in names:
                    self._keep(name)
                if part.contig is not None and bar.disable:
                    log.info(f"{part.contig}: {len(part.genes):,} genes done.")

            self._request.job.pool.abreast(scan, waiting, self._request.lanes)

    def _names(self, number: int) -> list[str]:
        return [f"{number:05d}.{scan.kind.file}" for scan in self._request.scans]

    def _is_done(self, number: int) -> bool:
        return all((self._done / name).exists() for name in self._names(number))

    def _keep(self, name: str) -> None:
        flush(self._scratch / name)
        (self._scratch / name).rename(self._done / name)
