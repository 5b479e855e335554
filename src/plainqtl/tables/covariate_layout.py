"""Which way a table of covariates runs, where its ids stand, and what else is an id."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.headings import plain
from plainqtl.tables.numbers import cell_kinds
from plainqtl.tables.samples import ID_HEADINGS, RIVAL_SHARE, no_overlap
from plainqtl.tables.table import Table, is_row_names_heading, is_row_numbers

_MERGED = r"(_[xy]|_\d)?"  # what a merge adds to a heading that both its tables have
_PLINK_ID = re.compile(rf"([fi]id|fam(ily)?_?id){_MERGED}")
_PLINK_PEDIGREE = ("SID", "PAT", "MAT")
_PERSON = "sample|samp|donor|subject|subj|individual|participant|patient"
_RELATIVE = "ped|pedigree|father|mother|paternal|maternal"
_OTHER_ID = re.compile(rf"(e?id|({_PERSON})_?(id|no|number)?|({_RELATIVE})_?id){_MERGED}")
_PLINK_MISSING = ("-9", "-9.0")
_FAM_HEADER = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]


class Layout(NamedTuple):
    names: list[str]
    samples: list[str]
    cells: np.ndarray  # [covariates, samples] text


def find_layout(
    table: Table, known: Sequence[str], wanted: set[str], header_optional: bool
) -> Layout:
    """The orientation shows in where the `wanted` sample ids stand."""
    header = table.header
    _, cells = table.cells()
    is_numbers = table.has_numbered_index or (not header[0] and is_row_numbers(cells[:, 0]))
    numbered = len(header) > 2 and is_numbers
    ids_in_column = [len(wanted.intersection(column)) for column in cells.T]
    ids_down = max(ids_in_column)
    ids_across = len(wanted.intersection(header[1:]))
    if not ids_down and not ids_across:
        first_column = cells[:, 1] if numbered else cells[:, 0]
        likely_ids = header[1:] if len(header) > len(cells) else list(first_column)
        raise no_overlap("the expression", known, str(table.path), likely_ids)
    if ids_across == ids_down:
        raise InputError(
            f"{table.path}: sample ids stand both in the header and in a column, so it is unclear "
            "which way the table runs. Give the covariates names that no sample has."
        )
    if ids_across > ids_down:
        if header[0] in wanted:
            raise InputError(f"{table.path}: the first column must hold the covariates' names.")
        names_follow_numbers = (
            numbered and header[1] not in wanted and cell_kinds(cells[:, 1]).words.all()
        )
        return _samples_across(header, cells, name_column=1 if names_follow_numbers else 0)
    likeliest = int(np.argmax(ids_in_column))
    # A frame's headings are a row only if it was read from a file that had none.
    may_be_a_row = not table.frame or header[likeliest] in wanted
    if may_be_a_row and _is_a_row(header, cells, likeliest, wanted):
        cells = np.vstack([np.array(header, object), cells])
        ids_in_column = [len(wanted.intersection(column)) for column in cells.T]
        header = _implied_header(table.path, cells, ids_in_column, header_optional)
    id_column = _id_column(table.path, header, cells, ids_in_column, numbered)
    if id_column == 0 and table.has_numbered_index:
        log.warning(
            f"The numbers in the index of {table.path} are taken for sample ids. If they are, say "
            "so with .rename_axis('ID'). If they are row numbers, add the ids."
        )
    return _samples_down(header, cells, id_column)


def is_label(name: str, cells: np.ndarray, samples: Sequence[str]) -> bool:
    """Whether a would-be covariate only identifies samples, families or rows."""
    if _PLINK_ID.fullmatch(plain(name)):
        return True
    numeric = cell_kinds(cells).numeric
    all_differ = len(set(cells)) == len(cells)
    if _OTHER_ID.fullmatch(plain(name)):
        return bool(numeric.any()) or all_differ
    if is_row_names_heading(name) and all_differ and all(cell.isdecimal() for cell in cells):
        return True
    return list(cells) == list(samples)


def _samples_across(header: list[str], cells: np.ndarray, name_column: int) -> Layout:
    """A table with a row for each covariate."""
    first_sample = name_column + 1
    return Layout(
        names=list(cells[:, name_column]),
        samples=header[first_sample:],
        cells=cells[:, first_sample:],
    )


def _samples_down(header: list[str], cells: np.ndarray, id_column: int) -> Layout:
    """A table with a row for each sample. Row names before the ids are no covariates."""
    is_plink = plain(header[id_column]) == "iid"
    kept = []
    for column, heading in enumerate(header):
        is_row_names = column < id_column and not heading
        is_pedigree = is_plink and heading in _PLINK_PEDIGREE
        if column != id_column and not is_row_names and not is_pedigree:
            kept.append(column)
    names = [header[column] for column in kept]
    values = cells[:, kept].T
    if is_plink:
        _mark_plink_missing(names, values)
    return Layout(names, list(cells[:, id_column]), values)


def _mark_plink_missing(names: list[str], values: np.ndarray) -> None:
    """PLINK writes -9 for a missing value, and 0 for a sex that is neither 1 nor 2."""
    values[np.isin(values, _PLINK_MISSING)] = "NA"
    for name, row in zip(names, values, strict=True):
        if plain(name) == "sex" and set(row) - {"NA"} == {"0", "1", "2"}:
            row[row == "0"] = "NA"


def _is_a_row(header: list[str], cells: np.ndarray, id_column: int, wanted: set[str]) -> bool:
    """Whether the first line is a sample's, be it one that the expression has or not."""
    id_heading = header[id_column]
    if id_heading in wanted:
        return True
    if any(ID_HEADINGS.fullmatch(heading) for heading in header if len(heading) > 1):
        return False
    if is_row_names_heading(header[0]) or is_row_numbers(header):
        return False
    numeric = cell_kinds(np.array(header)).numeric
    after_ids = numeric[id_column + 1 :]
    looks_like_an_id = any(character.isdecimal() for character in id_heading)
    if looks_like_an_id and after_ids.any():
        return True
    for heading, is_number, column in zip(header, numeric, cells.T, strict=True):
        is_fraction = is_number and not heading.isdecimal()
        is_category = not is_number and heading in column
        if is_fraction or is_category:
            return True
    return False


def _implied_header(
    path: Path, cells: np.ndarray, matches: list[int], header_optional: bool
) -> list[str]:
    """The headings that PLINK 1.9 and GCTA leave out: FID, IID, and then the values."""
    width = cells.shape[1]
    if header_optional and width == 2:
        return ["sample", path.name]
    if ".fam" in path.suffixes and width == len(_FAM_HEADER):
        return _FAM_HEADER
    is_eigenvec = ".eigenvec" in path.suffixes
    first, second = cells[:, 0], cells[:, 1]
    second_is_ids = matches[1] == max(matches) and len(set(second)) == len(second)
    first_could_be_ids = matches[0] >= RIVAL_SHARE * matches[1] and len(set(first)) == len(first)
    is_unclear = first_could_be_ids and not is_eigenvec and (first != second).mean() > 0.5
    if is_eigenvec and all(cell.isdecimal() for cell in second) and matches[1]:
        second_is_ids = True  # no component is a whole number
    if second_is_ids and not is_unclear and width > 2:
        ids = ["FID", "IID"]
    elif is_eigenvec and matches[0]:
        ids = ["IID"]
    else:
        raise InputError(f"{path} has no header. Add a first line that names its columns.")
    stem = "PC" if is_eigenvec else "COV"
    header = [*ids, *(f"{stem}{number}" for number in range(1, width - len(ids) + 1))]
    log.info("%s has no header, and is read as PLINK's: %s.", path, some(header))
    return header


def _id_column(
    path: Path, header: list[str], cells: np.ndarray, matches: list[int], numbered: bool
) -> int:
    """Where samples have numbers for ids, row numbers or a covariate can look like ids too."""
    headings = [plain(name) for name in header]
    if "iid" in headings and matches[headings.index("iid")]:
        return headings.index("iid")
    rivals = [i for i, count in enumerate(matches) if count >= RIVAL_SHARE * max(matches)]
    rivals = [i for i in rivals if not _PLINK_ID.fullmatch(headings[i])] or rivals
    named = [i for i, count in enumerate(matches) if count and ID_HEADINGS.fullmatch(header[i])]
    named = [i for i in named if headings[i] != "fid"] or named
    row_numbers_rival = numbered and 0 in rivals
    if named and (named[0] in rivals or row_numbers_rival):
        return named[0]
    rivals_agree = all((cells[:, i] == cells[:, rivals[0]]).all() for i in rivals)
    if rivals_agree:
        return rivals[1] if row_numbers_rival and len(rivals) > 1 else rivals[0]
    if rivals[0] == 0 and not numbered:
        return 0
    raise InputError(
        f"{path}: columns {some(header[i] or 'of row names' for i in rivals)} could each be the "
        "sample ids. Give the right one the heading ID."
    )
