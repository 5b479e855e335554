"""What pgenlib checks in a header but does not show. See the PGEN specification.

The third byte is the storage mode. The twelfth gives the layout of the arrays that follow for each
block of variants, in the variable-width mode; the first array has each record's type.
"""

import math
import os
from pathlib import Path

import numpy as np

from plainqtl.runtime.pool import spans
from plainqtl.tables.text import first_bytes

_MODE_AT = 2
_BED_MODES = (b"\0", b"\1")
_BED_HEADER_BYTES = 3
_BED_CALLS_PER_BYTE = 4
_FIXED_WIDTH_DOSAGE_MODES = (3, 4)
_FIRST_VARIABLE_WIDTH_MODE = 0x10
_LAST_MODE_WITH_HEADER = 0x11
_LAYOUT_AT = 11
_ONE_BYTE_TYPES = range(4, 8)  # values of the layout's low four bits
_ALL_PROVISIONAL = 2  # values of its top two bits
_SOME_PROVISIONAL = 3  # then there is a bit for each variant
_VARIANTS_PER_BLOCK = 1 << 16
_BLOCK_OFFSET_BYTES = 8
_DOSAGE_BITS = 0x60  # of a record's type


def is_bed(path: Path) -> bool:
    return first_bytes(path)[_MODE_AT : _MODE_AT + 1] in _BED_MODES


def bed_size(records: int, samples: int) -> int:
    return _BED_HEADER_BYTES + records * math.ceil(samples / _BED_CALLS_PER_BYTE)


def has_provisional_ref(path: Path) -> bool:
    """Whether PLINK only guessed which allele is REF, as it does for all that came from a .bed."""
    if is_bed(path):
        return True
    start = first_bytes(path)
    has_layout = start[_MODE_AT] <= _LAST_MODE_WITH_HEADER
    return has_layout and start[_LAYOUT_AT] >> 6 in (_ALL_PROVISIONAL, _SOME_PROVISIONAL)


def has_dosages(path: Path, records: int) -> bool:
    with path.open("rb") as file:
        start = file.read(_LAYOUT_AT + 1)
        mode = start[_MODE_AT]
        if mode < _FIRST_VARIABLE_WIDTH_MODE:
            return mode in _FIXED_WIDTH_DOSAGE_MODES
        layout = start[_LAYOUT_AT]
        if mode > _LAST_MODE_WITH_HEADER:  # it is in another file; absent dosages read as calls
            return True
        if (layout & 0b1111) not in _ONE_BYTE_TYPES:  # shorter types cannot mark a dosage
            return False
        length_bytes = 1 + (layout & 0b11)
        allele_count_bytes = (layout >> 4) & 0b11
        has_ref_flags = (layout >> 6) == _SOME_PROVISIONAL
        blocks = spans(records, _VARIANTS_PER_BLOCK)
        file.seek(_BLOCK_OFFSET_BYTES * len(blocks), os.SEEK_CUR)
        for block in blocks:
            count = block.stop - block.start
            record_types = np.frombuffer(file.read(count), np.uint8)
            if (record_types & _DOSAGE_BITS).any():
                return True
            other_arrays = count * (length_bytes + allele_count_bytes)
            if has_ref_flags:
                other_arrays += math.ceil(count / 8)
            file.seek(other_arrays, os.SEEK_CUR)
    return False
