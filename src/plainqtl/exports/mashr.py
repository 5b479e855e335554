"""The strong and the random tests of several runs, as mashr's matrices of slopes and errors.

A gene's *strong* test is its pair with the largest |z| in any run. The *random* tests are drawn
from the pairs that any run tested, each with the same chance. A pair's lot follows from the seed,
its gene and its position, so all runs draw the same pairs, and each run is read once.
"""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from plainqtl.analyses.across.matching import match, warn_of_doubts
from plainqtl.analyses.across.records import SWAPPED
from plainqtl.analyses.cis.records import GENES, PAIRS
from plainqtl.analyses.loci.choice import statuses
from plainqtl.analyses.protocol import TESTED
from plainqtl.chromosomes import canonical
from plainqtl.errors import InputError, some
from plainqtl.exports.folder import ExportFolder
from plainqtl.exports.settings import ExportSettings
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.log import log, progress
from plainqtl.runtime.pool import Pool, row_spans
from plainqtl.store.pairs_reader import PairsReader
from plainqtl.store.results import Results
from plainqtl.tables import tsv
from plainqtl.tables.gene_ids import bare_id
from plainqtl.tables.table import repeated
from plainqtl.tables.variant_columns import PAIR_COLUMNS

_COLUMNS = [*PAIR_COLUMNS, "slope", "slope_se"]
_FEW_DEGREES = 100
_LOTS = 2**64
_SPARE_DEVIATIONS = 8  # of the number drawn, so that enough are
_BYTES_PER_CELL = 130  # a run's row, until the tests are settled


@dataclass(frozen=True)
class _Matrices:
    tests: pd.DataFrame  # `PAIR_COLUMNS`
    slope: np.ndarray  # [tests, runs], NaN where a run lacks the test
    slope_se: np.ndarray


def write(
    runs: dict[str, Results],
    genes: set[str],
    asked: ExportSettings,
    folder: ExportFolder,
    pool: Pool,
) -> None:
    """`genes` get a strong test, and go by their ids in any run."""
    _warn_of_units(runs)
    _warn_of_few_samples(runs)
    ids = _common_ids(runs)
    strong = _strong_tests(runs, ids, {ids[gene] for gene in genes})
    most_pairs = max(run.summary["pairs"] for run in runs.values())
    count = asked.random_tests
    share = min(1, (count + _SPARE_DEVIATIONS * (count**0.5 + _SPARE_DEVIATIONS)) / most_pairs)
    cells = len(runs) * (len(strong) + int(share * most_pairs))
    require_memory(_BYTES_PER_CELL * cells, "The export for mashr", "give fewer --random-tests")

    draw = _Draw(asked.seed, share)
    places = dict(zip(strong.phenotype_id, strong.pos, strict=True))
    held = {}
    with progress(len(runs), "runs") as bar:
        for name, run in runs.items():
            held[name] = _read(run, ids, places, draw, pool)
            bar.update()
    random = _random_tests(held, draw, count)
    both = _gather(pd.concat([strong, random], ignore_index=True), held)
    is_strong = np.arange(len(both.tests)) < len(strong)
    is_known = ~np.isnan(both.slope)
    _check_overlap(list(runs), is_known[~is_strong])
    for kind, rows in (("strong", is_strong), ("random", ~is_strong)):
        rows = rows & is_known.any(axis=1)
        own = _Matrices(both.tests[rows], both.slope[rows], both.slope_se[rows])
        _write_matrices(kind, own, list(runs), folder, pool)
        log.info(
            f"{rows.sum():,} {kind} tests in {len(runs)} runs; "
            f"{np.isnan(own.slope).sum():,} cells are NA, as a run did not test the pair."
        )


def _warn_of_units(runs: dict[str, Results]) -> None:
    transforms = {name: run.settings["transform"] for name, run in runs.items()}
    if len(set(transforms.values())) > 1:
        log.warning(
            "The runs' slopes may have different units, as their --transform differs: "
            f"{some(f'{name} ({kind})' for name, kind in transforms.items())}."
        )


def _warn_of_few_samples(runs: dict[str, Results]) -> None:
    dofs = {name: run.summary["dof"] for name, run in runs.items()}
    if small := [f"{name} ({dof})" for name, dof in dofs.items() if dof < _FEW_DEGREES]:
        log.warning(
            f"These runs have few degrees of freedom: {some(small)}. mashr takes each t for a z, "
            f"which overstates their evidence. Give mash_set_data `df = {min(dofs.values())}`."
        )


def _common_ids(runs: dict[str, Results]) -> dict[str, str]:
    """For each id of any run, the gene's id in the first run that has it. Versions may differ."""
    bare = cache(bare_id)
    genes = [list(statuses(run)) for run in runs.values()]
    unclear = {name for own in genes for name in repeated([bare(gene) for gene in own])}
    first: dict[str, str] = {}
    return {
        gene: gene if bare(gene) in unclear else first.setdefault(bare(gene), gene)
        for own in genes
        for gene in own
    }


def _strong_tests(
    runs: dict[str, Results], ids: dict[str, str], genes: Collection[str]
) -> pd.DataFrame:
    best = None
    for name, run in runs.items():
        leads = run.table(GENES, _COLUMNS).drop_null().to_pandas(use_threads=False)
        leads = leads.assign(
            phenotype_id=leads.phenotype_id.map(ids),
            size=(leads.slope / leads.slope_se).abs(),
            source=name,
        )
        leads = pd.concat([best, leads[leads.phenotype_id.isin(genes)]])
        leads = leads.sort_values(["size", "pos"], ascending=[False, True])
        best = leads.drop_duplicates("phenotype_id")
    assert best is not None
    return best.sort_values("phenotype_id")[[*PAIR_COLUMNS, "source"]]


@dataclass(frozen=True)
class _Draw:
    """A pair's lot is a · position + b, modulo 2⁶⁴, with a and b drawn for its gene."""

    seed: int
    share: float

    def lots(self, gene: str, positions: np.ndarray) -> np.ndarray:
        key = hashlib.blake2b(f"{self.seed} {gene}".encode(), digest_size=16).digest()
        a, b = np.frombuffer(key, "<u8")
        return positions.astype(np.uint64) * a + b

    @property
    def last_lot(self) -> np.uint64:
        return np.uint64(min(int(self.share * _LOTS), _LOTS - 1))


def _read(
    run: Results, ids: dict[str, str], places: dict[str, int], draw: _Draw, pool: Pool
) -> pa.Table:
    """The run's pairs that are drawn, or lie at the `places` of the strong tests."""
    last_lot = draw.last_lot

    def choose(piece: pa.RecordBatch, genes: dict[str, slice]) -> np.ndarray:
        pos = piece["pos"].to_numpy()
        chosen = np.zeros(len(pos), bool)
        for gene, span in genes.items():
            is_drawn = draw.lots(ids[gene], pos[span]) <= last_lot
            chosen[span] = is_drawn | (pos[span] == places.get(ids[gene], -1))
        return chosen

    tested = [gene for gene, status in statuses(run).items() if status == TESTED]
    rows = PairsReader(run, PAIRS).select(tested, ["pos"], choose, pool, _COLUMNS)
    common = pa.array([ids[gene] for gene in rows["phenotype_id"].to_pylist()], pa.string())
    return rows.set_column(0, "phenotype_id", common)


def _random_tests(held: dict[str, pa.Table], draw: _Draw, count: int) -> pd.DataFrame:
    """Those with the lowest lots."""
    drawn = None
    for name, table in held.items():
        rows = table.select(PAIR_COLUMNS).to_pandas(use_threads=False)
        lots, pos = np.empty(len(rows), np.uint64), rows.pos.to_numpy()
        for gene, own in rows.groupby("phenotype_id").indices.items():
            lots[own] = draw.lots(gene, pos[own])
        ref, alt = rows.ref.str.upper(), rows.alt.str.upper()
        alleles = (ref + " " + alt).where(ref < alt, alt + " " + ref)
        rows = rows.assign(lot=lots, alleles=alleles, source=name)[lots <= draw.last_lot]
        rows = pd.concat([drawn, rows]).drop_duplicates(["phenotype_id", "pos", "alleles"])
        drawn = rows.sort_values(["lot", "alleles"]).head(count)
    assert drawn is not None
    return drawn.sort_values(["phenotype_id", "pos", "alleles"])[[*PAIR_COLUMNS, "source"]]


def _gather(tests: pd.DataFrame, held: dict[str, pa.Table]) -> _Matrices:
    """Each test ends with the id and the alleles that it has in the first run that tested it."""
    slope, slope_se = np.full((2, len(tests), len(held)), np.nan, np.float32)
    is_settled = np.zeros(len(tests), bool)
    for column, (name, rows) in enumerate(held.items()):
        found = match(tests, rows.to_pandas(use_threads=False))
        warn_of_doubts(name, found)
        is_first = (found.status == TESTED).to_numpy() & ~is_settled
        turns = is_first & (found.alleles == SWAPPED).to_numpy()
        slope[:, column] = found.slope.mask(turns, -found.slope)
        slope_se[:, column] = found.slope_se
        tests = tests.assign(
            variant_id=tests.variant_id.mask(is_first, found.variant_id),
            chrom=tests.chrom.mask(is_first, found.chrom),
            ref=tests.ref.mask(turns, tests.alt),
            alt=tests.alt.mask(turns, tests.ref),
        )
        is_settled |= is_first
    return _Matrices(tests[PAIR_COLUMNS], slope, slope_se)


def _check_overlap(names: list[str], is_known: np.ndarray) -> None:
    """By the random tests."""
    is_shared = is_known & (is_known.sum(axis=1, keepdims=True) > 1)
    advice = "Do the runs have the same gene ids, and the same genome build?"
    if not is_shared.any():
        raise InputError(f"None of the random tests is in more than one of {some(names)}. {advice}")
    shares = is_shared.sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
    if apart := [f"{name} ({x:.0%})" for name, x in zip(names, shares, strict=True) if x < 0.5]:
        log.warning(f"Few of these runs' pairs are in any other run: {some(apart)}. {advice}")


def _write_matrices(
    kind: str, matrices: _Matrices, runs: list[str], folder: ExportFolder, pool: Pool
) -> None:
    tests = matrices.tests
    names = pa.array(
        [
            f"{test.phenotype_id}:{canonical(test.chrom)}_{test.pos}_{test.ref}_{test.alt}"
            for test in tests.itertuples()
        ],
        pa.string(),
    )
    about = pa.Table.from_pandas(tests, preserve_index=False, nthreads=1)
    tsv.write_text(folder.path(f"{kind}.tests.tsv.gz"), about.add_column(0, "test", names))
    for ending, values in (("slope", matrices.slope), ("slope_se", matrices.slope_se)):
        table = pa.table([names, *values.T], ["test", *runs])
        path = folder.path(f"{kind}.{ending}.tsv.gz")
        with tsv.bgzipped(path, tsv.header(table.column_names), pool) as add:
            for rows in row_spans(values.shape):
                add(tsv.body, table[rows])
