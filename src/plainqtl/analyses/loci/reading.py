"""Bring windows of a finished run back into memory, one at a time and whole."""

from collections.abc import Iterator

import numpy as np

from plainqtl.analyses.cis.records import PAIRS
from plainqtl.analyses.loci.locus import Locus
from plainqtl.analyses.loci.rescan import Rescan
from plainqtl.analyses.loci.stored_pairs import same_slopes, same_variants
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.pool import Pool
from plainqtl.settings import Paths
from plainqtl.store.pairs_reader import PairsReader
from plainqtl.store.results import Results

_BYTES_PER_GENOTYPE = 28  # three copies of the dosages, and two whitened ones in float64


def loci(run: Results, names: list[str], genotypes: Paths | None, pool: Pool) -> Iterator[Locus]:
    """For tested genes. Every slope is checked against the genotypes given."""
    scan = Rescan(run, genotypes, pool)
    reader = PairsReader(run, PAIRS)
    reader.require(names)
    widest = max(reader.count(name) for name in names)
    require_memory(
        _BYTES_PER_GENOTYPE * widest * len(run.fit.samples),
        f"A window of {widest:,} variants",
        "repeat the run for these genes with a smaller --window",
    )
    for name, target, variants in scan.windows(names):
        pairs = reader.of(name)
        if not same_variants(pairs, variants.table):
            raise scan.mismatch(name)
        flipped = variants.signs[:, None] < 0
        dosages = np.where(flipped, 2 - variants.dosages, variants.dosages)
        locus = Locus(scan.results[name], pairs, dosages, target, run.fit.slope_unit[target.gene])
        if not same_slopes(pairs, *locus.statistics()):
            raise scan.mismatch(name)
        yield locus
