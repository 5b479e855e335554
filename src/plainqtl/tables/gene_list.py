"""A list of genes, one id a line, and where those genes are among another file's."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.text import read_lines

_HEADINGS = ("phenotype_id", "gene_id")


def read_gene_list(path: Path) -> list[str]:
    """Taking the lines as a table would split an id at its commas."""
    lines = [_unquoted(line.strip()) for _, line in read_lines(path)]
    names = [line for line in lines if line]
    if not names:
        raise InputError(f"{path} lists no gene.")
    return names[1:] if names[1:] and names[0] in _HEADINGS else names


def _unquoted(line: str) -> str:
    """As R and spreadsheets write them."""
    is_quoted = len(line) > 1 and line[0] == line[-1] == '"' and line.count('"') == 2
    return line[1:-1] if is_quoted else line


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
