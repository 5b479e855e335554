"""One pass over the genotypes, which keeps each gene's best pair and all that pass a threshold."""

import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.records import Pair
from plainqtl.analyses.trans.adjustment import Adjustment
from plainqtl.analyses.trans.cross_mapping import Zones
from plainqtl.analyses.trans.exact import exact_tests
from plainqtl.analyses.trans.null import Family, genotype_counts, join_families
from plainqtl.analyses.trans.screening import Candidates, Floors, join_candidates, screen
from plainqtl.analyses.trans.spool import Spool
from plainqtl.chromosomes import canonical
from plainqtl.fitting.fit import Fit
from plainqtl.products.operands import Vectors
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.pool import Pool
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.parts import WindowBounds
from plainqtl.scan.sweep import block_size
from plainqtl.scan.window import TIE
from plainqtl.stats.effective_tests import QUANTILES, effective_tests
from plainqtl.stats.plain_t import inverse_tail, many_tails
from plainqtl.store.rows import conformed, to_rows
from plainqtl.variants.batch import Variants, join_variants, regroup

_HELD_BYTES = 1 << 28  # of candidates, before they are tested
_BYTES_PER_PAIR = 150
_FIRST_BLOCK_CELLS = 1 << 19  # draws x variants: a contig's first block may be its only one
_FEWEST_FIRST_SETS, _MOST_FIRST_SETS = 4, 32


class Bests:
    """Each gene's best pair so far, with what its null will need. Of equals, the first stays."""

    def __init__(self, genes: int, samples: int) -> None:
        self.t2 = np.full(genes, -1.0)
        self.adjusted = np.zeros((genes, samples), np.float32)
        self.counts = np.zeros((genes, 2), int)
        self._tables: list[pa.Table] = []
        self._places = np.full(genes, -1)

    def note_pairs(self, columns: np.ndarray, pairs: pa.Table, dosages: np.ndarray) -> None:
        self.counts[columns] = genotype_counts(dosages)
        self._places[columns] = sum(map(len, self._tables)) + np.arange(len(columns))
        self._tables.append(pairs)

    def pairs(self) -> dict[int, Pair]:
        """By column, for the genes that have any."""
        columns = np.flatnonzero(self._places >= 0)
        if not len(columns):
            return {}
        table = pa.concat_tables(self._tables).take(self._places[columns])
        return dict(zip(columns.tolist(), to_rows(table, Pair), strict=True))


class Scanner:
    """`genes` are usable, and a gene's *column* is its place among them."""

    def __init__(
        self, fit: Fit, genes: np.ndarray, threshold: float, seed: int, scratch: Path, pool: Pool
    ) -> None:
        self._fit = fit
        self._genes = genes
        self._ids = pa.array(fit.genes.ids[genes], pa.string())
        self._threshold = threshold
        self._seed = seed
        self._scratch = scratch
        self._pool = pool
        self._covariates = Vectors(fit.basis)
        self._no_windows = WindowBounds.around(fit.genes, genes[:0], 0)
        self._adjustment: Adjustment | None = None
        self.spool = Spool(scratch / "pairs.arrow", len(genes))
        self.bests = Bests(len(genes), len(fit.samples))
        self.tested = np.zeros(len(genes), np.int64)  # each gene's variants
        self.families: list[tuple[int | None, Family]] = []  # each contig's, with its chromosome

    def scan(
        self, contig: str, chromosome: int | None, variants: Iterable[Variants], zones: Zones
    ) -> None:
        """`chromosome` is the contig's code, if it has genes."""
        others = self._fit.genes.chromosome_codes[self._genes] != chromosome
        blocks = regroup(variants, block_size(len(self._fit.samples)))
        first = next(blocks, None)
        if first is None or not others.any():
            for _ in blocks:  # whoever yields them may be counting
                pass
            return
        self._require_memory(sum(map(len, first)))
        adjustment = self._adjust(chromosome)
        least_t2 = float(inverse_tail(self._threshold, self._fit.dof))
        floors = Floors(adjustment, least_t2, others)
        floors.learn_best(self.bests.t2)
        work = partial(self._on_block, contig, adjustment, floors, zones)
        families = []
        positions = []

        def screened() -> Iterator[Candidates]:
            for candidates, own in self._pool.map(work, enumerate(chain([first], blocks))):
                families.append(own)
                positions.append(candidates.variants.pos)
                yield candidates

        for candidates in _gathered(screened(), floors):
            self._settle(contig, candidates, adjustment)
            floors.learn_best(self.bests.t2)
        family = join_families(families)
        self.families.append((chromosome, family))
        self.tested += others * (len(family) - zones.count(np.concatenate(positions)))

    def _require_memory(self, variants: int) -> None:
        pairs = self._threshold * variants * len(self._genes)
        require_memory(
            _BYTES_PER_PAIR * pairs * (1 + self._pool.threads),
            f"Keeping the pairs with p ≤ {self._threshold:g}",
            "lower --pval-threshold, or test fewer genes at once with --chunk",
        )

    def _adjust(self, chromosome: int | None) -> Adjustment:
        """A fixed model has no predictors to leave out, so one serves all contigs."""
        left_out = None if self._fit.confounders.covariance is None else chromosome
        if self._adjustment is None or self._adjustment.chromosome != left_out:
            self._adjustment = None  # frees its memory first
            self._adjustment = Adjustment(
                self._fit, self._genes, left_out, self._scratch, self._pool
            )
        return self._adjustment

    def _on_block(
        self,
        contig: str,
        adjustment: Adjustment,
        floors: Floors,
        zones: Zones,
        numbered: tuple[int, list[Variants]],
    ) -> tuple[Candidates, Family]:
        number, pieces = numbered
        block = ScanBlock(join_variants(pieces), self._no_windows, self._covariates)
        dosages = block.variants.dosages
        lengths = np.sqrt(block.plain.unexplained).astype(np.float32)[:, None]

        def correlate(units: np.ndarray) -> np.ndarray:
            vectors = Vectors(units.astype(np.float32))
            return block.products.linear(vectors, block.everything) / lengths

        sets = 1
        if number == 0:
            affordable = _FIRST_BLOCK_CELLS // (QUANTILES * len(dosages))
            sets = min(max(affordable, _FEWEST_FIRST_SETS), _MOST_FIRST_SETS)
        rng = np.random.default_rng([self._seed, zlib.crc32(canonical(contig).encode()), number])
        tests = effective_tests(dosages, self._fit.basis, correlate, sets, rng)
        return screen(block, adjustment, floors, zones), Family.of(dosages, tests)

    def _settle(self, contig: str, candidates: Candidates, adjustment: Adjustment) -> None:
        bests = self.bests
        slope, slope_se, t2 = np.empty((3, len(candidates.columns)))
        records = []
        for tests in exact_tests(candidates, adjustment, self._pool):
            slope[tests.pairs], slope_se[tests.pairs] = tests.slope, tests.slope_se
            t2[tests.pairs] = tests.t2
            largest = tests.t2.max()
            if largest * (1 - TIE) > bests.t2[tests.column]:
                bests.t2[tests.column] = largest
                bests.adjusted[tests.column] = tests.adjusted
                records.append(tests.pairs.start + np.argmax(tests.t2 >= largest * (1 - TIE)))
        pvalues = many_tails(t2, self._fit.dof)
        variants, columns, rows = candidates.variants, candidates.columns, candidates.rows
        units = self._fit.slope_unit[self._genes[columns]]

        def pairs(chosen: np.ndarray) -> pa.Table:
            own = variants.table.take(rows[chosen])
            table = dict(zip(own.schema.names, own.columns, strict=True)) | {
                "phenotype_id": self._ids.take(columns[chosen]),
                "chrom": pa.repeat(contig, len(chosen)),
                "slope": slope[chosen] * units[chosen] * variants.signs[rows[chosen]],
                "slope_se": slope_se[chosen] * units[chosen],
                "pval_nominal": pvalues[chosen],
            }
            return conformed(pa.table(table), Pair)

        passing = np.flatnonzero(pvalues <= self._threshold)
        self.spool.add(contig, columns[passing], pairs(passing))
        leading = np.array(records, int)
        bests.note_pairs(columns[leading], pairs(leading), variants.dosages[rows[leading]])


def _gathered(screened: Iterable[Candidates], floors: Floors) -> Iterator[Candidates]:
    """Those of many blocks at once, since testing any means fetching every Λ again.

    A block may have been screened by older, lower floors. What is kept does not depend on that.
    """
    held: list[Candidates] = []
    for candidates in screened:
        floors.learn_bounds(candidates)
        held.append(candidates.above(floors.values))
        if _size(held) > _HELD_BYTES:
            held = [part.above(floors.values) for part in held]
            if _size(held) > _HELD_BYTES / 2:
                joined, held = join_candidates(held), []
                yield joined
    held = [part.above(floors.values) for part in held]
    if _size(held):
        yield join_candidates(held)


def _size(held: list[Candidates]) -> int:
    return sum(part.variants.dosages.nbytes + _BYTES_PER_PAIR * len(part.rows) for part in held)
