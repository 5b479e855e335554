"""Whether a window, read again, gives the pairs that the run stored."""

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.records import PAIRS
from plainqtl.analyses.loci.rescan import Rescan
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.log import log
from plainqtl.scan.association import Tests
from plainqtl.scan.window import WindowVariants
from plainqtl.store.pairs_reader import PairsReader
from plainqtl.store.results import Results


class StoredPairs:
    """Other files than the run's may share its leads, and yet differ at other variants."""

    def __init__(self, run: Results, genome: Rescan) -> None:
        self._genome = genome
        self._reader = _pairs_to_match(run, genome.genotypes)

    def require_same(self, gene: int, variants: WindowVariants, tests: Tests) -> None:
        if self._reader is None:
            return
        fit = self._genome.fit
        name, unit = fit.genes.ids[gene], fit.slope_unit[gene]
        pairs = self._reader.of(name)
        if not same_variants(pairs, variants.table):
            raise self._genome.mismatch(name)
        if not same_slopes(pairs, unit * tests.slope, unit * tests.slope_se):
            raise self._genome.mismatch(name)


def same_variants(pairs: pa.Table, variants: pa.RecordBatch) -> bool:
    return all(variants[x].to_pylist() == pairs[x].to_pylist() for x in ("pos", "ref", "alt"))


def same_slopes(pairs: pa.Table, slopes: np.ndarray, errors: np.ndarray) -> bool:
    stored = np.array([pairs[column].to_numpy() for column in ("slope", "slope_se")])
    # Rounding in the run is far below this, even where a variant explains a whole gene.
    slack = 0.01 * stored[1] + 1e-3 * np.abs(stored[0])
    return bool((np.abs(np.array([slopes, errors]) - stored) <= slack).all())


def _pairs_to_match(run: Results, source: Genotypes) -> PairsReader | None:
    """None for the very files of the run, which need no such check."""
    own, given = run.record.genotypes, source.identity
    if all(own[name] == given[name] for name in own.keys() & given.keys()):
        return None
    if not run.has(PAIRS):
        log.warning(
            f"{source.name} is not the run's own file, and {run.folder} has no {PAIRS.file}. Only "
            "each gene's lead is checked against the run."
        )
        return None
    return PairsReader(run, PAIRS)
