"""A list of genes, one id a line, and where those genes are among another file's."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.text import read_lines

_HEADINGS = ("phenotype_id", "gene_id")
_HEADINGS_OF_R = ('"x"', '"","x"', '"";"x"')
_QUOTED = re.compile(r'(?:"\d*"[,; \t])?"([^"]*)"')  # R puts a row's number first
_TRAILING = ",; \t"  # a spreadsheet's empty cells


def read_gene_list(path: Path) -> list[str]:
    """Taking the lines as a table would split an id at its commas."""
    lines = [line.strip().rstrip(_TRAILING) for _, line in read_lines(path)]
    lines = [line for line in lines if line]
    names = [match[1] if (match := _QUOTED.fullmatch(line)) else line for line in lines]
    if not names:
        raise InputError(f"{path} lists no gene.")
    has_heading = names[0] in _HEADINGS or lines[0] in _HEADINGS_OF_R
    return names[1:] if names[1:] and has_heading else names


def locate_genes(
    names: Iterable[str], ids: Sequence[str] | np.ndarray, source: Path | str
) -> dict[str, int | None]:
    """Each name's place among the `ids` of that source, whatever its version; None if absent."""
    index = GeneIndex(ids)
    place = {name: row for row, name in enumerate(ids)}
    found: dict[str, int | None] = {}
    for name in names:
        matches = index.find(name)
        if len(matches) > 1:
            raise InputError(
                f"{name} could be any of {some(matches)} in {source}. Give its whole id."
            )
        found[name] = place[matches[0]] if matches else None
    return found
