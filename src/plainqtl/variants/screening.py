"""Frequencies and filters for one block of variants."""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from plainqtl.genotypes.block import Block
from plainqtl.genotypes.sites import is_structural
from plainqtl.runtime.jit import kernel, summing_kernel
from plainqtl.stats.projection import project
from plainqtl.variants.settings import VariantSettings

_LEAST_RANGE = 0.25  # dosages that span less than this carry no genotype
EXPLAINED = 1e-6  # x′Hx below this share of x's variance
_PROBE_MARGIN = 4  # the probe works in float32, so it clears only what is well above that share
_SLACK = 1e-9  # so that a variant exactly at a limit passes
_HASH_MULTIPLIER = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio


class Fate(IntEnum):
    """What became of a variant. The first filter that applies is the one counted."""

    tested = 0
    repeated_record = 1
    failed_filter = 2
    without_field = 3
    low_call_rate = 4
    monomorphic = 5
    low_maf = 6
    few_carriers = 7
    explained_by_covariates = 8
    outside_windows = 9


class Remarks(NamedTuple):
    """What is counted beside the fates, under these names. Each has an entry for each variant."""

    polyploid_calls: np.ndarray
    variants_not_pass: np.ndarray  # by their FILTER, whether or not that leaves them out
    variants_with_calls_as_dosages: np.ndarray


@dataclass(frozen=True)
class Screened:
    """A block's variants, all of them; `dosages` holds only the rows listed in `passed`."""

    pos: np.ndarray
    sites: np.ndarray  # hashes of position and alleles
    keys: np.ndarray  # the same, with whatever else tells structural variants apart
    id_hashes: np.ndarray  # 0 where there is no id
    fates: np.ndarray
    remarks: Remarks
    table: pa.RecordBatch  # the variant columns of the results
    passed: np.ndarray
    dosages: np.ndarray  # of the minor allele, with the mean where a call is missing


class _Summary(NamedTuple):
    """The columns that `_summarise` returns, each with an entry for each variant."""

    called: np.ndarray  # samples
    alt_copies: np.ndarray
    carriers: np.ndarray  # of the minor allele
    dosage_range: np.ndarray  # exact only below _LEAST_RANGE
    squares: np.ndarray  # the sum of squared deviations from the mean
    probed: np.ndarray  # the product of those deviations with the probe


_SUMMARY_COLUMNS = len(_Summary._fields)


class Screen:
    def __init__(self, settings: VariantSettings, basis: np.ndarray) -> None:
        self._settings = settings
        self._basis = basis
        # x′Hx ≥ (x′p)² for any unit p = Hp, which clears almost every variant in one product.
        probe = project(np.random.default_rng(0).standard_normal(basis.shape[1:]), basis)
        self._probe = (probe / np.linalg.norm(probe)).astype(np.float32)

    def __call__(self, block: Block) -> Screened:
        dosages = block.dosages
        limits = self._settings
        summary = _Summary(*_summarise(dosages, self._probe).T)
        alleles = 2 * np.maximum(summary.called, 1)
        minor = np.minimum(summary.alt_copies, alleles - summary.alt_copies)
        fewest_calls = limits.min_call_rate * dosages.shape[1] - _SLACK
        filters = {
            Fate.failed_filter: block.failed_filter & limits.pass_only,
            Fate.without_field: ~block.has_field,
            Fate.low_call_rate: (summary.called == 0) | (summary.called < fewest_calls),
            Fate.monomorphic: summary.dosage_range < _LEAST_RANGE,
            Fate.low_maf: minor < limits.maf * alleles - _SLACK,
            Fate.few_carriers: summary.carriers < limits.min_ma_samples,
        }
        fates = np.select(list(filters.values()), list(filters), Fate.tested).astype(np.int8)
        explained = self._explained(dosages, summary, among=fates == Fate.tested)
        fates[explained] = Fate.explained_by_covariates
        table = pa.record_batch(
            {
                "variant_id": block.ids,
                "pos": block.pos.astype(np.int32),
                "ref": block.ref,
                "alt": block.alt,
                "n_called": summary.called.astype(np.int32),
                "af": summary.alt_copies / alleles,
                "ma_samples": summary.carriers.astype(np.int32),
                "ma_count": np.rint(minor).astype(np.int32),
            }
        )
        pos_and_ref = _hashes(block.ref, seeds=block.pos.astype(np.uint64))
        sites = _hashes(block.alt, seeds=pos_and_ref)
        passed = np.flatnonzero(fates == Fate.tested)
        return Screened(
            pos=block.pos,
            sites=sites,
            keys=_keys(block, sites),
            id_hashes=_hashes(block.ids, seeds=np.zeros(len(block), np.uint64)),
            fates=fates,
            remarks=Remarks(block.polyploid, block.failed_filter, block.from_calls),
            table=table,
            passed=passed,
            dosages=dosages if len(passed) == len(block) else dosages[passed],
        )

    def _explained(self, dosages: np.ndarray, summary: _Summary, among: np.ndarray) -> np.ndarray:
        """The rows, of those marked in `among`, of which the covariates leave next to nothing."""
        not_cleared = summary.probed**2 < _PROBE_MARGIN * EXPLAINED * summary.squares
        doubtful = np.flatnonzero(among & not_cleared)
        residuals = project(dosages[doubtful].astype(float), self._basis)
        left = np.square(residuals).sum(axis=1)
        return doubtful[left < EXPLAINED * summary.squares[doubtful]]


@summing_kernel
def _summarise(dosages: np.ndarray, probe: np.ndarray) -> np.ndarray:
    """Turn each row to its minor allele and fill its missing calls, in place.

    Returns a row of `_Summary`'s fields for each. Only NaN, a missing call, differs from itself.
    """
    out = np.empty((len(dosages), _SUMMARY_COLUMNS))
    zero = np.float32(0)
    half = np.float32(0.5)
    two = np.float32(2)
    for row in range(len(dosages)):
        x = dosages[row]
        called = 0
        alt = np.float64(0)
        for i in range(len(x)):
            called += x[i] == x[i]
            alt += x[i] if x[i] == x[i] else zero
        alt_is_major = alt > called
        offset = two if alt_is_major else zero
        sign = np.float32(-1) if alt_is_major else np.float32(1)
        mean = np.float32(min(alt, 2 * called - alt) / max(called, 1))
        carriers = np.int32(0)
        squares = zero
        probed = zero
        for i in range(len(x)):
            value = offset + sign * x[i]
            carriers += np.int32(value > half)
            value = value if value == value else mean
            x[i] = value
            squares += (value - mean) * (value - mean)
            probed += (value - mean) * probe[i]
        lowest = highest = x[0]
        for i in range(len(x)):
            lowest = min(lowest, x[i])
            highest = max(highest, x[i])
            if highest - lowest >= _LEAST_RANGE:
                break
        out[row] = (
            float(called),
            alt,
            float(carriers),
            np.float64(highest - lowest),
            np.float64(squares),
            np.float64(probed),
        )
    return out


def _keys(block: Block, sites: np.ndarray) -> np.ndarray:
    """Structural variants differ by id and by extent; where that is not given, by carriers."""
    rows = np.flatnonzero(is_structural(block.alt))
    if not len(rows):
        return sites
    marks = [
        extent or str(zlib.crc32(block.dosages[row].tobytes()))
        for row, extent in zip(rows, block.extents.take(rows).to_pylist(), strict=True)
    ]
    keys = sites.copy()
    keys[rows] = _hashes(pa.array(marks), seeds=_hashes(block.ids.take(rows), seeds=sites[rows]))
    return keys


def _hashes(strings: pa.Array, seeds: np.ndarray) -> np.ndarray:
    """A hash of each string together with its seed."""
    _, offsets, data = strings.buffers()
    bounds = np.frombuffer(offsets, np.int32)[strings.offset :]
    return _fold(np.frombuffer(data or b"", np.uint8), bounds, seeds)


@kernel
def _fold(data: np.ndarray, bounds: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Mix each string into its seed. "" and "." leave a seed of 0 as it is."""
    out = np.empty_like(seeds)
    multiplier = np.uint64(_HASH_MULTIPLIER)
    for index in range(len(seeds)):
        start, stop = bounds[index], bounds[index + 1]
        value = seeds[index] * multiplier
        is_dot = stop - start == 1 and data[start] == ord(".")
        if not is_dot:
            for place in range(start, stop):
                value ^= value >> np.uint64(29)
                value = (value + np.uint64(data[place])) * multiplier
        out[index] = value ^ (value >> np.uint64(32))
    return out
