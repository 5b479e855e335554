"""Positions on a chromosome, from their text."""

import re

from plainqtl.limits import LAST_POSITION

_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
# A capital E is a spreadsheet's display, which has rounded the position.
_EXACT = re.compile(r"\d+([.,]0{1,2})?|\d([.,]\d+)?e\+?\d+")
_POSITION_LIKE = re.compile(r"[-+]?\d[\d.,]*([eE][-+]?\d+)?")


def read_position(cell: str) -> int | None:
    """A whole number, also as R writes it (1e+05) or a spreadsheet shows it (1,200,000)."""
    if cell.isascii() and cell.isdecimal():
        value = float(cell)
    elif _GROUPED.fullmatch(cell):
        value = float(cell.replace(",", ""))
    elif _EXACT.fullmatch(cell):
        value = float(cell.replace(",", "."))
    else:
        return None
    return int(value) if value <= LAST_POSITION and value.is_integer() else None


def is_position_like(cell: str) -> bool:
    """Whether a cell is meant as a number, be it a sound position or not."""
    return _POSITION_LIKE.fullmatch(cell) is not None


def not_a_position(cell: str) -> str:
    return (
        f"{cell[:40]!r} is not a position. It must be a whole number from 0 to "
        f"{LAST_POSITION:,}, written out in full."
    )
