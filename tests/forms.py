"""One table, saved as people, spreadsheets, Windows and R save it."""

import csv
import gzip
import re

import pyarrow as pa
import pyarrow.parquet as pq
from cohorts import bgzip


def _text(rows, separator="\t", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def _is_decimal(cell):
    return re.fullmatch(r"-?\d+\.\d+(e[-+]\d+)?", cell) is not None


def _encoded(make, encoding="utf-8"):
    return lambda rows, path: path.write_bytes(make(rows).encode(encoding))


def _quoted(rows, path):
    with path.open("w", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(rows)


def _decimal_commas(rows):
    return _text([[x.replace(".", ",") if _is_decimal(x) else x for x in row] for row in rows], ";")


def _r_row_numbers(rows):
    """write.csv with its defaults."""
    numbered = [["", *rows[0]], *([str(i), *row] for i, row in enumerate(rows[1:], 1))]
    return _text([[x if _is_decimal(x) else f'"{x}"' for x in row] for row in numbered], ",")


def _bgzipped(rows, path):
    path.write_text(_text(rows))
    bgzip(path).replace(path)


def _parquet(rows, path):
    columns = [
        list(map(float, column)) if all(map(_is_decimal, column)) else column
        for column in zip(*rows[1:], strict=True)
    ]
    pq.write_table(pa.table(columns, names=rows[0]), path)


FORMS = {
    "tabs": _encoded(_text),
    "commas": _encoded(lambda rows: _text(rows, ",")),
    "decimal commas": _encoded(_decimal_commas),
    "spaces": _encoded(lambda rows: _text(rows, "  ")),
    "padded cells": _encoded(lambda rows: _text(rows, " \t ")),
    "quotes": _quoted,
    "BOM": _encoded(_text, "utf-8-sig"),
    "CRLF": _encoded(lambda rows: _text(rows, end="\r\n")),
    "CR": _encoded(lambda rows: _text(rows, end="\r")),
    "UTF-16": _encoded(lambda rows: _text(rows, end="\r\n"), "utf-16"),
    "UTF-16 without BOM": _encoded(_text, "utf-16-le"),
    "blank lines": _encoded(lambda rows: "\n" + _text(rows, end="\n\n")),
    "rows of separators": _encoded(lambda rows: _text([*rows, [""] * len(rows[0])], ",")),
    "title": _encoded(lambda rows: "Liver, release 3\n\n" + _text(rows)),
    "comments": _encoded(lambda rows: "# made by a pipeline\n## version 2\n" + _text(rows)),
    "trailing separators": _encoded(lambda rows: _text(rows, end="\t\n")),
    "no last newline": _encoded(lambda rows: _text(rows)[:-1]),
    "R row numbers": _encoded(_r_row_numbers),
    "gzip": lambda rows, path: path.write_bytes(gzip.compress(_text(rows).encode())),
    "bgzip": _bgzipped,
    "Parquet": _parquet,
}


def save(rows, path, form="tabs"):
    FORMS[form]([[str(cell) for cell in row] for row in rows], path)
    return path
