"""Alleles as numbers, so that those of two files can be compared quickly."""

import hashlib

import numpy as np
import pyarrow as pa

_BASES = {"A": 0, "C": 1, "G": 2, "T": 3}  # a base and its complement add up to 3
_LAST_BASE = 3
NO_BASE = -1


def allele_codes(alleles: pa.Array) -> np.ndarray:
    """In int64. Case does not count."""
    encoded = alleles.fill_null("").dictionary_encode()
    codes = np.array([_code(allele.upper()) for allele in encoded.dictionary.to_pylist()], np.int64)
    return codes[encoded.indices.to_numpy()]


def _code(allele: str) -> int:
    if allele in _BASES:
        return _BASES[allele]
    return len(_BASES) + int.from_bytes(hashlib.blake2b(allele.encode(), digest_size=7).digest())


def complements(codes: np.ndarray) -> np.ndarray:
    """`NO_BASE` for any allele that is not one base."""
    return np.where(codes <= _LAST_BASE, _LAST_BASE - codes, NO_BASE)
