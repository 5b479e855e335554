"""The one block type that every genotype reader yields."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa


@dataclass(frozen=True)
class Block:
    """Consecutive records of one contig, with a row for each ALT allele."""

    pos: np.ndarray  # int64, counted from 1
    ids: pa.Array  # as in the file
    ref: pa.Array
    alt: pa.Array
    dosages: np.ndarray  # float32 [rows, samples]: copies of ALT from 0 to 2, NaN where missing
    has_field: np.ndarray  # False where the record lacks GT or DS, whichever is being read
    polyploid: np.ndarray  # calls set to missing because they have more than two alleles

    def __len__(self) -> int:
        return len(self.pos)


def polyploid_calls(codes: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """`Block.polyploid`, from the parser's code of each record and the record of each row.

    A code that is not negative is the record's count. Only its first row gets it.
    """
    is_first_row = np.diff(owners, prepend=-1) > 0
    return np.where(is_first_row, np.maximum(codes[owners], 0), 0)
