"""Judge from a text's first lines what separates its cells, and where its table begins."""

import csv
import re
from collections import Counter
from itertools import pairwise

_VISIBLE_SEPARATORS = ("\t", ";", ",")
_SEPARATORS = (*_VISIBLE_SEPARATORS, " ")
_NEARLY_ALL_LINES = 0.8
_WIDEST_TITLE = 4  # cells that a line of prose may split into by chance
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


def split_cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        return [bare or quoted.replace('""', '"') for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a stray quote that swallowed the line
        return line.split(separator)


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that trailing separators make."""
    end = len(cells)
    while end > 1 and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def usual_width(rows: list[list[str]]) -> int:
    """The most common width; among equally common ones, the largest."""
    widths = Counter(len(row) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def choose_separator(lines: list[str]) -> str:
    """The first separator that splits the header and most rows; titles may hold any."""
    for separator in _SEPARATORS:
        widths = [len(split_cells(line, separator)) for line in lines]
        split_lines = sum(width > 1 for width in widths)
        last_width = widths[-1]
        ends_in_table = split_lines > 1 and last_width > 1
        if ends_in_table and (split_lines > len(lines) / 2 or last_width > _WIDEST_TITLE):
            return separator
        if split_lines > _NEARLY_ALL_LINES * len(lines):
            return separator
    for separator in _VISIBLE_SEPARATORS:
        if separator in lines[-1]:
            return separator
    return "\t"


def first_of_table(rows: list[list[str]], width: int, headed: bool) -> int:
    """Titles and comments are much narrower than the table, or comments above its real header."""
    least_width = (width + 1) // 2 if headed and width > 2 else width
    for index, (row, below) in enumerate(pairwise(rows)):
        is_comment = row[0].startswith("#") and (not headed or below[0].startswith("#"))
        if is_comment and len(row) != width:
            continue
        # R gives no heading to its row names, so one column of numbers has a header of one cell.
        is_r_header = headed and width == 2 and len(row) == 1 and ends_in_number(below)
        if len(row) >= least_width or is_r_header:
            return index
    return len(rows) - 1


def ends_in_number(row: list[str]) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", row[-1].strip(), re.I) is not None
