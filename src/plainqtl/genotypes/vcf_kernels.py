"""Turn the sample columns of VCF lines into dosages, each record in the quickest way that suits it.

A record gets a code: a count of polyploid calls if all is well, or a fault of `dosage_kernels`.
"""

import numpy as np

from plainqtl.genotypes.dosage_kernels import (
    DIPLOID,
    DOSAGE_KEYS,
    NO_FIELD,
    SHIFTED_COLUMNS,
    WRONG_COLUMNS,
    is_defined,
)
from plainqtl.genotypes.text_kernels import START, STOP, TAB
from plainqtl.genotypes.vcf_calls import Room, any_calls, leading_calls, regular_calls
from plainqtl.genotypes.vcf_dosages import record_dosages
from plainqtl.genotypes.vcf_fields import (
    ALL_FIELDS,
    COLON,
    DOT,
    LOWER_CASE,
    key_place,
    skip_fields,
)
from plainqtl.runtime.jit import bare_kernel, inlined

CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT, SAMPLES = range(10)  # a line's columns
EQUALS = ord("=")

# Short words, as the number that their bytes spell.
_GT = int.from_bytes(b"GT")
_DOSAGE_WORDS = tuple(int.from_bytes(key.encode()) for key in DOSAGE_KEYS)
_KEY_WORDS = (_GT, *_DOSAGE_WORDS)


@inlined
def _count(text: np.ndarray, byte: int) -> int:
    count = 0
    for place in range(len(text)):
        count += text[place] == byte
    return count


@inlined
def _is_letter(byte: int) -> bool:
    return ord("a") <= (byte | LOWER_CASE) <= ord("z")


@inlined
def _is_quality(text: np.ndarray, start: int, stop: int) -> bool:
    """Not a word, other than one for a number such as NaN or Inf."""
    if start == stop or not _is_letter(text[start]):
        return True
    return (text[start] | LOWER_CASE) in (ord("n"), ord("i"))


@bare_kernel
def _without_field(keys: np.ndarray, line: np.ndarray, samples: int) -> int:
    """The code of a record whose FORMAT, `keys`, lacks our field. So do lines that have shifted."""
    if 1 + _count(line, TAB) != samples:
        return WRONG_COLUMNS
    is_dot = len(keys) == 1 and keys[0] == DOT
    if len(keys) and not (is_dot or _is_letter(keys[0]) or keys[0] == ord("_")):
        return SHIFTED_COLUMNS  # a sample's cell
    if _count(keys, EQUALS):
        return SHIFTED_COLUMNS  # the INFO column
    first_cell_end = skip_fields(line, 0, ALL_FIELDS)
    for word in _KEY_WORDS:
        if key_place(line, 0, first_cell_end, word) >= 0:
            return SHIFTED_COLUMNS  # FORMAT is in the first sample's place
    return NO_FIELD


def read_records(
    text: np.ndarray,
    fields: np.ndarray,
    first_rows: np.ndarray,
    kinds: np.ndarray,
    slots: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dosages [alleles, samples], each record's code, and the origins [records, samples].

    `fields` is [records, 10, 2]; record i fills the rows from first_rows[i] to first_rows[i + 1].
    `kinds` are the kinds of dosage to try. Without any, calls are read and there are no origins.
    The samples wanted are the file's `columns`; `slots` is the inverse, with −1 for the others.
    """
    out = np.empty((first_rows[-1], len(columns)), np.float32)
    codes = np.zeros(len(fields), np.int64)
    origins = np.empty((len(fields), len(columns) if len(kinds) else 0), np.int8)
    line_lengths = fields[:, SAMPLES, STOP] - fields[:, SAMPLES, START]
    words = np.empty(len(columns), np.uint64)
    keys = np.empty((len(kinds), 2), np.int64)
    values = np.empty(1 + line_lengths.max(initial=0))  # no sample has more numbers than that
    room = (Room.of(len(slots)), words, keys, values)
    _read_into(text, fields, first_rows, kinds, slots, columns, room, out, codes, origins)
    return out, codes, origins


@bare_kernel
def _read_into(
    text: np.ndarray,
    fields: np.ndarray,
    first_rows: np.ndarray,
    kinds: np.ndarray,
    slots: np.ndarray,
    columns: np.ndarray,
    room: tuple[Room, np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
    codes: np.ndarray,
    origins: np.ndarray,
) -> None:
    for_calls, words, keys, values = room
    is_in_order = True
    for sample in range(len(slots)):
        is_in_order &= slots[sample] == sample
    gathered = columns[:0] if is_in_order else columns
    for record in range(len(fields)):
        names = text[fields[record, FORMAT, START] : fields[record, FORMAT, STOP]]
        line = text[fields[record, SAMPLES, START] : fields[record, SAMPLES, STOP]]
        rows = out[first_rows[record] : first_rows[record + 1]]
        call_key = key_place(names, 0, len(names), _GT)
        found = 0
        for kind in kinds:
            keys[found, 0] = kind
            keys[found, 1] = key_place(names, 0, len(names), _DOSAGE_WORDS[kind])
            found += keys[found, 1] >= 0 and is_defined(kind, len(rows))
        if not len(line):
            code = WRONG_COLUMNS
        elif not _is_quality(text, fields[record, QUAL, START], fields[record, QUAL, STOP]):
            code = SHIFTED_COLUMNS
        elif call_key < 0 and not found:
            code = NO_FIELD
        elif len(kinds):
            key_count = 1 + _count(names, COLON)
            own = origins[record]
            code = record_dosages(
                line, keys[:found], call_key, key_count, slots, columns, words, values, rows, own
            )
        elif call_key == 0 and (
            regular_calls(line, for_calls.everyone, gathered, rows)
            or leading_calls(line, for_calls, gathered, rows)
        ):
            code = 0
        else:
            code = any_calls(line, call_key, slots, rows)
        if code == NO_FIELD:
            code = _without_field(names, line, len(slots))
        if code < 0:
            rows[:] = np.nan
            origins[record] = DIPLOID
        codes[record] = code
