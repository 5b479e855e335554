"""The line that marks genes as imputed from a panel. They must never pass for measured ones."""

from contextlib import closing
from itertools import takewhile
from pathlib import Path

from plainqtl.errors import InputError
from plainqtl.tables.table import Table
from plainqtl.tables.text import read_lines

PANEL_MARK = "##plainqtl-imputed-from-panel"


def require_measured(table: Table) -> None:
    """The mark may be any of the lines above the table."""
    if table.header_line > 1 and _has_mark(table.path, table.header_line):
        raise InputError(
            f"{table.path} was imputed from a panel. Its imputed genes are made of the panel's, "
            "and have lost nearly all of their own cis effects. Give the measured genes instead: "
            "the file that `plainqtl impute --panel` had as --expression."
        )


def _has_mark(path: Path, header_line: int) -> bool:
    with closing(read_lines(path)) as lines:
        above = takewhile(lambda line: line[0] < header_line, lines)
        return any(PANEL_MARK in text for _, text in above)
