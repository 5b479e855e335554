"""Frequencies and filters for one block of variants."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pyarrow as pa

from plainqtl.genotypes.block import Block
from plainqtl.runtime.jit import kernel, summing_kernel
from plainqtl.stats.projection import project
from plainqtl.variants.settings import VariantSettings

_LEAST_RANGE = 0.25  # dosages that span less than this carry no genotype
EXPLAINED = 1e-6  # x′Hx below this share of x's variance


class Fate(IntEnum):
    """What became of a variant. The first filter that applies is the one counted."""

    tested = 0
    repeated_record = 1
    without_field = 2
    low_call_rate = 3
    monomorphic = 4
    low_maf = 5
    few_carriers = 6
    explained_by_covariates = 7
    outside_windows = 8


@dataclass(frozen=True)
class Screened:
    """A block's variants, all of them; `dosages` holds only the rows listed in `passed`."""

    pos: np.ndarray
    keys: np.ndarray  # hashes of position and alleles
    id_hashes: np.ndarray  # 0 where there is no id
    fates: np.ndarray
    polyploid: np.ndarray
    table: pa.RecordBatch  # the variant columns of the results
    passed: np.ndarray
    dosages: np.ndarray  # of the minor allele, with the mean where a call is missing


class Screen:
    def __init__(self, settings: VariantSettings, basis: np.ndarray) -> None:
        self._settings, self._basis = settings, basis
        # x′Hx ≥ (x′p)² for any unit p = Hp, which clears almost every variant in one product.
        probe = project(np.random.default_rng(0).standard_normal(basis.shape[1:]), basis)
        self._probe = (probe / np.linalg.norm(probe)).astype(np.float32)

    def __call__(self, block: Block) -> Screened:
        dosages, limits = block.dosages, self._settings
        called, alt, carriers, spread, variance, probed = _summarise(dosages, self._probe).T
        alleles = 2 * np.maximum(called, 1)
        minor = np.minimum(alt, alleles - alt)
        fates = np.select(
            [
                ~block.has_field,
                (called == 0) | (called < limits.min_call_rate * dosages.shape[1] - 1e-9),
                spread < _LEAST_RANGE,
                minor < limits.maf * alleles - 1e-9,
                carriers < limits.min_ma_samples,
            ],
            range(Fate.without_field, Fate.few_carriers + 1),
        ).astype(np.int8)
        doubtful = np.flatnonzero((fates == 0) & (probed**2 < 4 * EXPLAINED * variance))
        left = np.square(project(dosages[doubtful].astype(float), self._basis)).sum(axis=1)
        fates[doubtful[left < EXPLAINED * variance[doubtful]]] = Fate.explained_by_covariates
        table = pa.record_batch(
            {
                "variant_id": block.ids,
                "pos": block.pos.astype(np.int32),
                "ref": block.ref,
                "alt": block.alt,
                "n_called": called.astype(np.int32),
                "af": alt / alleles,
                "ma_samples": carriers.astype(np.int32),
                "ma_count": np.rint(minor).astype(np.int32),
            }
        )
        keys = _hashes(block.alt, _hashes(block.ref, block.pos.astype(np.uint64)))
        passed = np.flatnonzero(fates == 0)
        kept = dosages if len(passed) == len(block) else dosages[passed]
        return Screened(
            block.pos, keys, _hashes(block.ids, np.zeros(len(block), np.uint64)), fates,
            block.polyploid, table, passed, kept,
        )  # fmt: skip


@summing_kernel
def _summarise(dosages: np.ndarray, probe: np.ndarray) -> np.ndarray:
    """Turn each row to its minor allele and fill its missing calls, in place.

    Returns, for each: calls, ALT copies, carriers, range, squared deviations, product with `probe`.
    """
    out = np.empty((len(dosages), 6))
    zero, half, two = np.float32(0), np.float32(0.5), np.float32(2)
    for row in range(len(dosages)):
        x, called, alt = dosages[row], 0, np.float64(0)
        for i in range(len(x)):
            called += x[i] == x[i]
            alt += x[i] if x[i] == x[i] else zero
        offset, sign = (two, np.float32(-1)) if alt > called else (zero, np.float32(1))
        mean = np.float32(min(alt, 2 * called - alt) / max(called, 1))
        carriers, squares, probed = np.int32(0), zero, zero
        for i in range(len(x)):
            value = offset + sign * x[i]
            carriers += np.int32(value > half)
            x[i] = value = value if value == value else mean
            squares += (value - mean) * (value - mean)
            probed += (value - mean) * probe[i]
        lowest = highest = x[0]
        for i in range(len(x)):
            lowest, highest = min(lowest, x[i]), max(highest, x[i])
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


def _hashes(strings: pa.Array, seeds: np.ndarray) -> np.ndarray:
    _, offsets, data = strings.buffers()
    bounds = np.frombuffer(offsets, np.int32)[strings.offset :]
    return _fold(np.frombuffer(data or b"", np.uint8), bounds, seeds)


@kernel
def _fold(data: np.ndarray, bounds: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Mix each string into its seed. "" and "." leave a seed of 0 as it is."""
    out, odd = np.empty_like(seeds), np.uint64(0x9E3779B97F4A7C15)
    for index in range(len(seeds)):
        start, stop, value = bounds[index], bounds[index + 1], seeds[index] * odd
        if stop - start != 1 or data[start] != ord("."):
            for place in range(start, stop):
                value = ((value ^ value >> np.uint64(29)) + np.uint64(data[place])) * odd
        out[index] = value ^ value >> np.uint64(32)
    return out
