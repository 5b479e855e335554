"""Keep each finished piece of a run, so that a repeat of the same command makes only the rest."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from plainqtl.errors import some
from plainqtl.fitting.fit import Fit
from plainqtl.pipeline.request import Request
from plainqtl.pipeline.scanning import Scanning
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log, progress, timed
from plainqtl.scan.parts import Part
from plainqtl.store.fit_file import FIT_FILE, read_fit, write_fit
from plainqtl.store.workspace import flush
from plainqtl.version import __version__

_MOST_BUNDLES = (
    64  # each file describes the whole run, so a draft assembly cannot have one a contig
)


class Pieces:
    """The fit, and a file for each scan and bundle of parts."""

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
            bundles = _bundled(scanning.parts)
            numbers = range(len(bundles))
            waiting = [number for number in numbers if not self._is_done(number)]
            if len(waiting) < len(numbers):
                finished = len(numbers) - len(waiting)
                log.info("Resuming: %d of %d parts are already done.", finished, len(numbers))
            self._scan_bundles(scanning, {number: bundles[number] for number in waiting})
        return [self._done / name for number in numbers for name in self._names(number)]

    def _scan_bundles(self, scanning: Scanning, waiting: dict[int, list[Part]]) -> None:
        genes = sum(len(part.genes) for parts in waiting.values() for part in parts)
        kept: list[Future[None]] = []
        # This thread only waits for the disk, which would otherwise leave a core idle.
        with progress(genes, "genes") as bar, ThreadPoolExecutor(1) as keeper:

            def scan(number: int) -> None:
                for earlier in filter(Future.done, kept):
                    earlier.result()  # a full disk stops the scan
                parts, names = waiting[number], self._names(number)
                scanning.write(parts, [self._scratch / name for name in names], bar)
                kept.extend([keeper.submit(self._keep, name) for name in names])
                contigs = [part.contig for part in parts if part.contig is not None]
                if contigs and bar.disable:
                    done = sum(len(part.genes) for part in parts)
                    log.info(f"{some(contigs, 2)}: {done:,} genes done.")

            self._request.job.pool.abreast(scan, waiting, self._request.lanes)
        for future in kept:
            future.result()

    def _names(self, number: int) -> list[str]:
        return [f"{number:05d}.{scan.kind.file}" for scan in self._request.scans]

    def _is_done(self, number: int) -> bool:
        return all((self._done / name).exists() for name in self._names(number))

    def _keep(self, name: str) -> None:
        flush(self._scratch / name)
        (self._scratch / name).rename(self._done / name)


def _bundled(parts: list[Part]) -> list[list[Part]]:
    """Each part alone; or, if there are very many, runs of them with about as many genes."""
    if len(parts) <= _MOST_BUNDLES:
        return [[part] for part in parts]
    total = sum(len(part.genes) for part in parts)
    bundles: dict[int, list[Part]] = {}
    before = 0
    for part in parts:
        bundles.setdefault(before * _MOST_BUNDLES // total, []).append(part)
        before += len(part.genes)
    return list(bundles.values())
