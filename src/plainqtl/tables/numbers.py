"""Text cells to numbers, with decimal commas, and without guessing where 1,234 is ambiguous."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.errors import InputError

MISSING_WORDS = ("", ".", "na", "n/a", "nan", "#n/a", "<na>", "null")
NUMBER = r"^[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf|infinity)$"
_GROUPED = r"^\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*$"


class BadNumberError(Exception):
    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def tidy(cells: pa.Array) -> pa.Array:
    """Lower case, trimmed, with a plain minus sign, and "nan" for every word for missing."""
    cells = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), "−", "-")
    missing = pc.is_in(cells, pa.array(MISSING_WORDS, cells.type))
    return pc.if_else(missing, pa.scalar("nan", cells.type), cells)


class CellKinds(NamedTuple):
    """Which cells are numbers, and which are words. The rest are missing."""

    numeric: np.ndarray
    words: np.ndarray


def cell_kinds(cells: np.ndarray) -> CellKinds:
    tidied = tidy(pa.array(list(cells), pa.string()))
    numeric = pc.match_substring_regex(tidied, NUMBER).to_numpy(zero_copy_only=False)
    present = pc.not_equal(tidied, "nan").to_numpy(zero_copy_only=False)
    return CellKinds(numeric=numeric, words=present & ~numeric)


class NumberReader:
    """Reads one table's numbers batch by batch, then judges its marks as a whole.

    A mark is taken as decimal once some cell could not be using it to group thousands.
    """

    def __init__(self, dots_may_group: bool) -> None:
        self._example: dict[str, str] = {}  # for each mark, the first cell that has it
        self._decimal = {",": False, ".": not dots_may_group}

    @property
    def is_settled(self) -> bool:
        """Whether more cells with decimal points can tell nothing new."""
        return self._decimal["."] and "." in self._example

    def read(self, cells: pa.Array) -> np.ndarray:
        self._observe(cells, ".")
        try:
            return cells.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            tidied = tidy(cells)
        valid = pc.or_(pc.match_substring_regex(tidied, NUMBER), pc.equal(tidied, "nan"))
        index = pc.index(valid, False).as_py()
        if index >= 0:
            raise BadNumberError(
                index,
                f"{cells[index].as_py()[:40]!r} is not a number. Write a plain number, or NA if "
                "the value is missing.",
            )
        self._observe(cells, ",")
        return pc.replace_substring(tidied, ",", ".").cast(pa.float64()).to_numpy()

    def _observe(self, cells: pa.Array, mark: str) -> None:
        """Note an example of the mark, and whether some cell proves it decimal."""
        if self._decimal[mark] and mark in self._example:
            return
        marked = cells.filter(pc.match_substring_regex(cells, rf"\{mark}\d"))
        if len(marked):
            self._example.setdefault(mark, marked[0].as_py())
            may_all_be_grouped = pc.all(pc.match_substring_regex(marked, _GROUPED)).as_py()
            if not may_all_be_grouped:
                self._decimal[mark] = True

    def finish(self, path: Path) -> None:
        fix = "Save the numbers with decimal points and no thousands separators."
        if len(self._example) == 2:
            dot, comma = self._example["."], self._example[","]
            raise InputError(f"{path} mixes numbers such as {dot} and {comma}. {fix}")
        for mark, example in self._example.items():
            if not self._decimal[mark]:
                fraction = example.replace(",", ".")
                whole = example.replace(mark, "")
                raise InputError(
                    f"{path}: {example} is ambiguous: it could be {fraction} or {whole}, and no "
                    f"other cell tells which. {fix}"
                )
