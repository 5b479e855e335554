"""A user's choice of variants: bare ids, or any table with ids or with places."""

import re
from pathlib import Path
from typing import NamedTuple

from plainqtl.errors import InputError, some
from plainqtl.limits import MOST_WEIGHTS
from plainqtl.runtime.log import log
from plainqtl.tables.headings import plain
from plainqtl.tables.positions import is_position_like, not_a_position, read_position
from plainqtl.tables.table import Table
from plainqtl.tables.text import is_parquet
from plainqtl.tables.variant_columns import HEADINGS

_ROLES = {
    "id": (*HEADINGS["variant_id"], "id"),
    "chrom": HEADINGS["chrom"],
    "pos": HEADINGS["pos"],
    "ref": ("ref",),
    "alt": ("alt",),
}
_ABSENT = ("", ".", "NA", "NaN", "nan")
# As 1:12345, chr1_12345_A_G_b38 or 1-12345-A-G.
_PLACE_AS_ID = re.compile(
    r"(?P<chrom>[^:]+?)[:_-](?P<pos>\d{1,10})"
    r"([:_-](?P<ref>[ACGT]+)[:_/-](?P<alt>[ACGT]+))?(_b\d+)?",
    re.I,
)
_SEVERAL = re.compile(r"\s*;\s*| x ")  # the GWAS Catalog's haplotypes and interactions


class Listed(NamedTuple):
    """It has an id, a place, or both. Without alleles, a place stands for all variants there."""

    id: str
    chrom: str
    pos: int | None
    alleles: frozenset[str]

    def __str__(self) -> str:
        return self.id or f"{self.chrom}:{self.pos}"


def read_variant_list(path: Path) -> list[Listed]:
    """Each once."""
    table, roles = _opened(path)
    columns = table.read(list(roles.values()))
    listed: dict[Listed, None] = {}
    empty = 0
    for line, *cells in zip(columns.lines, *columns.texts, strict=True):
        row = {role: x for role, x in zip(roles, cells, strict=True) if x not in _ABSENT}
        found = [_listed(own, table, line) for own in _each_variant(row)]
        found = [variant for variant in found if variant.id or variant.pos is not None]
        empty += not found
        listed |= dict.fromkeys(found)
    if not listed:
        raise InputError(f"{path} names no variant: all of its rows lack an id and a position.")
    used = ", ".join(table.header[column] or role for role, column in roles.items())
    rest = f" {empty:,} rows name none." if empty else ""
    log.info(f"{path}: {len(listed):,} variants, by {used}.{rest}")
    return list(listed)


def _opened(path: Path) -> tuple[Table, dict[str, int]]:
    """With the column of each role."""
    table = Table(path, most_rows=MOST_WEIGHTS)
    headings = [plain(heading) for heading in table.header]
    roles = {}
    for role, names in _ROLES.items():
        if present := [name for name in names if name in headings]:
            roles[role] = headings.index(present[0])
    if not {"chrom", "pos"} <= roles.keys():
        roles = {role: column for role, column in roles.items() if role == "id"}
    if roles:
        return table, roles
    if table.frame and (column := table.frame.listed()) is not None:
        return table, {"id": column}
    if len(headings) == 1:
        return Table(path, headed=is_parquet(path), most_rows=MOST_WEIGHTS), {"id": 0}
    if len(headings) == 2 and is_position_like(table.header[1]):
        return Table(path, headed=False, most_rows=MOST_WEIGHTS), {"chrom": 0, "pos": 1}
    raise InputError(
        f"{path} needs a header with variant_id, or with chrom and pos; or else one id a line. "
        f"Its first line has {some(table.header, 8)}."
    )


def _each_variant(row: dict[str, str]) -> list[dict[str, str]]:
    """A row may name several, with as many entries in each cell."""
    parts = {role: _SEVERAL.split(cell) for role, cell in row.items()}
    if len({len(own) for own in parts.values()}) != 1:
        return [row]
    each = [dict(zip(parts, cells, strict=True)) for cells in zip(*parts.values(), strict=True)]
    return each if "pos" in row else [row]


def _listed(row: dict[str, str], table: Table, line: int) -> Listed:
    name = row.get("id", "")
    if not {"chrom", "pos"} <= row.keys():
        if not name and row.keys() & {"chrom", "pos"} == {"pos"}:
            raise InputError(f"{table.place(line)}: this position has no chromosome. Give it one.")
        match = _PLACE_AS_ID.fullmatch(name)
        if not match or read_position(match["pos"]) is None:
            return Listed(name, "", None, frozenset())
        row = {role: cell for role, cell in match.groupdict().items() if cell}
    pos = read_position(row["pos"])
    if pos is None:
        raise InputError(f"{table.place(line)}: {not_a_position(row['pos'])}")
    alleles = [row["ref"], *row["alt"].split(",")] if {"ref", "alt"} <= row.keys() else []
    return Listed(name, row["chrom"], pos, frozenset(allele.upper() for allele in alleles))
