"""Frequencies and filters for one block of variants."""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from plainqtl.genotypes.block import Block
from plainqtl.genotypes.sites import is_structural
from plainqtl.runtime.aligned import LINE_BYTES
from plainqtl.runtime.jit import inlined, kernel, prefetch, summing_kernel
from plainqtl.stats.projection import project
from plainqtl.variants.settings import VariantSettings

_LEAST_RANGE = 0.25  # dosages that span less than this carry no genotype
EXPLAINED = 1e-6  # x′Hx below this share of x's variance
_PROBE_MARGIN = 4  # a probe works in float32, so it clears only what is well above that share
_PROBES = 4  # each clears all but a few in a hundred of the variants that those before it left
_MOST_SLACK_ROWS = 0.1  # as a share: where more rows fail, the others are copied to free their room
_ROWS_AHEAD = 2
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


class _Limits(NamedTuple):
    fewest_calls: float
    maf: float
    fewest_carriers: int


class _Summary(NamedTuple):
    """Each has an entry for each variant."""

    called: np.ndarray  # samples
    frequency: np.ndarray  # of ALT
    carriers: np.ndarray  # of the minor allele
    minor_copies: np.ndarray
    is_doubtful: np.ndarray  # it passed the filters, but the covariates may explain it


class Screen:
    def __init__(self, settings: VariantSettings, basis: np.ndarray) -> None:
        self._pass_only = settings.pass_only
        self._basis = basis
        samples = basis.shape[1]
        self._limits = _Limits(
            fewest_calls=settings.min_call_rate * samples - _SLACK,
            maf=float(settings.maf),
            fewest_carriers=settings.min_ma_samples,
        )
        # x′Hx ≥ (x′p)² for any unit p = Hp, which clears almost every variant in one product.
        probes = project(np.random.default_rng(0).standard_normal((_PROBES, samples)), basis)
        self._probes = (probes / np.linalg.norm(probes, axis=1, keepdims=True)).astype(np.float32)

    def __call__(self, block: Block) -> Screened:
        """Uses up the block's dosages."""
        pos_and_ref = _hashes(block.ref, seeds=block.pos.astype(np.uint64))
        sites = _hashes(block.alt, seeds=pos_and_ref)
        keys = _keys(block, sites)
        fates = np.zeros(len(block), np.int8)
        fates[~block.has_field] = Fate.without_field.value
        if self._pass_only:
            fates[block.failed_filter] = Fate.failed_filter.value
        summary = _Summary(*_sift(block.dosages, fates, self._probes, *self._limits))
        passed = np.flatnonzero(fates == Fate.tested.value)
        dosages = block.dosages[: len(passed)]
        explained = self._explained(dosages, np.flatnonzero(summary.is_doubtful[passed]))
        if len(explained) or len(block) - len(passed) > _MOST_SLACK_ROWS * len(block):
            fates[passed[explained]] = Fate.explained_by_covariates.value
            passed = np.delete(passed, explained)
            dosages = np.delete(dosages, explained, axis=0)
        columns = {
            "variant_id": block.ids,
            "pos": _column(block.pos.astype(np.int32)),
            "ref": block.ref,
            "alt": block.alt,
            "n_called": _column(summary.called),
            "af": _column(summary.frequency),
            "ma_samples": _column(summary.carriers),
            "ma_count": _column(summary.minor_copies),
        }
        return Screened(
            pos=block.pos,
            sites=sites,
            keys=keys,
            id_hashes=_hashes(block.ids, seeds=np.zeros(len(block), np.uint64)),
            fates=fates,
            remarks=Remarks(block.polyploid, block.failed_filter, block.from_calls),
            table=pa.RecordBatch.from_arrays(list(columns.values()), list(columns)),
            passed=passed,
            dosages=dosages,
        )

    def _explained(self, dosages: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
        """Those of the `doubtful` rows of which the covariates leave next to nothing."""
        if not len(doubtful):
            return doubtful
        rows = dosages[doubtful].astype(float)
        left = np.square(project(rows, self._basis)).sum(axis=1)
        return doubtful[left < EXPLAINED * rows.shape[1] * rows.var(axis=1)]


def _column(values: np.ndarray) -> pa.Array:
    """As `pa.array`, without its costly look at what the values might be."""
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


@summing_kernel
def _sift(
    dosages: np.ndarray,
    fates: np.ndarray,
    probes: np.ndarray,
    fewest_calls: float,
    maf: float,
    fewest_carriers: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Give each variant that has no fate yet its own, and return the fields of a `_Summary`.

    The rows that pass move to the top, turned to their minor allele, with the mean for a missing
    call. Only NaN, a missing call, differs from itself.
    """
    variants, samples = dosages.shape
    calls = np.empty(variants, np.int32)
    frequencies = np.empty(variants)
    all_carriers = np.empty(variants, np.int32)
    minor_copies = np.empty(variants, np.int32)
    is_doubtful = np.zeros(variants, np.bool_)
    x = np.empty(samples, np.float32)
    zero = np.float32(0)
    half = np.float32(0.5)
    kept = 0
    for row in range(variants):
        called = np.int32(0)
        alt = np.float64(0)
        for i in range(samples):
            value = dosages[row, i]
            called = np.int32(called + np.int32(value == value))
            alt += value if value == value else zero
        for i in range(0, samples, LINE_BYTES // dosages.itemsize):
            prefetch(dosages, (row + _ROWS_AHEAD) * samples + i)
        alleles = 2 * max(int(called), 1)
        minor = min(alt, alleles - alt)
        offset = np.float32(2) if alt > called else zero
        sign = np.float32(-1) if alt > called else np.float32(1)
        mean = np.float32(2 * minor / alleles)
        carriers = np.int32(0)
        squares = zero
        probed = zero
        for i in range(samples):
            value = offset + sign * dosages[row, i]
            carriers = np.int32(carriers + np.int32(value > half))
            value = value if value == value else mean
            x[i] = value
            squares += (value - mean) * (value - mean)
            probed += (value - mean) * probes[0, i]
        calls[row] = called
        frequencies[row] = alt / alleles
        all_carriers[row] = carriers
        minor_copies[row] = np.rint(minor)
        if fates[row] != Fate.tested:
            continue
        if called == 0 or called < fewest_calls:
            fates[row] = Fate.low_call_rate
        elif not _varies(x, squares):
            fates[row] = Fate.monomorphic
        elif minor < maf * alleles - _SLACK:
            fates[row] = Fate.low_maf
        elif carriers < fewest_carriers:
            fates[row] = Fate.few_carriers
        else:
            least = _PROBE_MARGIN * EXPLAINED * squares
            probe = 1
            while probed * probed < least and probe < len(probes):
                probed = zero
                for i in range(samples):
                    probed += (x[i] - mean) * probes[probe, i]
                probe += 1
            is_doubtful[row] = probed * probed < least
            for i in range(samples):
                dosages[kept, i] = x[i]
            kept += 1
    return calls, frequencies, all_carriers, minor_copies, is_doubtful


@inlined
def _varies(x: np.ndarray, squares: np.float32) -> bool:
    """Whether x spans _LEAST_RANGE. `squares` is the sum of its squared deviations."""
    if squares > len(x) * _LEAST_RANGE**2 / 2:  # twice the most that a smaller range allows
        return True
    lowest = highest = x[0]
    for i in range(len(x)):
        lowest = min(lowest, x[i])
        highest = max(highest, x[i])
        if highest - lowest >= _LEAST_RANGE:
            return True
    return False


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
