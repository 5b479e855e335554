"""Strands, however they are written."""

from collections.abc import Iterable

from plainqtl.tables.names import is_no_name

UNKNOWN = "."
_WORDS = {
    "+": "+", "plus": "+", "forward": "+",
    "-": "-", "−": "-", "minus": "-", "reverse": "-",
}  # fmt: skip
_NUMBERS = {"1": "+", "+1": "+", "1.0": "+", "-1": "-", "−1": "-", "-1.0": "-"}
_UNSTRANDED = ("*", "?", "0")


def read_strand(cell: str) -> str | None:
    """`+`, `-` or UNKNOWN; None if the cell is no strand."""
    if strand := _WORDS.get(cell.lower()) or _NUMBERS.get(cell):
        return strand
    return UNKNOWN if is_no_name(cell) or cell in _UNSTRANDED else None


def are_strand_signs(cells: Iterable[str]) -> bool:
    """Whether a column has a + or a -, and nothing but strands."""
    distinct = set(cells)
    has_sign = any(cell.lower() in _WORDS for cell in distinct)
    return has_sign and all(read_strand(cell) for cell in distinct)


def are_strand_numbers(cells: Iterable[str]) -> bool:
    """Whether a column is BioMart's 1 and -1. One that is 1 throughout could be a score."""
    distinct = set(cells)
    found = {_NUMBERS.get(cell) for cell in distinct}
    return {"+", "-"} <= found and all(read_strand(cell) for cell in distinct)
