"""Covariate tables, by rows or by columns, numeric or categorical."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.errors import InputError, UsageError, some
from plainqtl.runtime.log import log
from plainqtl.tables.numbers import NUMBER, NumberReader, tidy
from plainqtl.tables.samples import ID_HEADINGS, no_overlap, positions
from plainqtl.tables.settings import CovariateSettings
from plainqtl.tables.table import Table, is_row_numbers, require_unique

_RIVAL_SHARE = 0.8  # of the ids that the best column holds
_PLINK_MISSING = "-9"


@dataclass(frozen=True)
class CovariateFile:
    path: Path
    names: list[str]
    samples: list[str]
    cells: np.ndarray  # [covariates, samples] text
    numbers: NumberReader


@dataclass(frozen=True)
class Covariates:
    names: list[str]
    values: np.ndarray  # [covariates, samples], NaN where missing


class _Layout(NamedTuple):
    """A table once it is known which way it runs."""

    names: list[str]
    samples: list[str]
    cells: np.ndarray  # [covariates, samples] text


class _Kinds(NamedTuple):
    """Which cells are numbers, and which are words. The rest are missing."""

    numeric: np.ndarray
    words: np.ndarray


class _Encoded(NamedTuple):
    """A numeric covariate, or the indicator of one category."""

    name: str
    values: np.ndarray


def read_covariate_file(
    path: Path,
    known: Sequence[str],
    mapping: dict[str, str],
    naming: str = "auto",
    header_optional: bool = False,
) -> CovariateFile:
    """Read a table whose orientation shows in where the `known` sample ids stand.

    The file may also name samples as the expression did before `mapping` renamed them; `naming`
    is the value of --covariate-ids.
    """
    table = Table(path)
    wanted = {*known, *mapping}
    if header_optional and len(table.header) == 2 and table.header[0] in wanted:
        table = Table(path, headed=False)
        table.header = ["sample", path.name]
    header = table.header
    _, cells = table.cells()
    numbered = len(header) > 2 and not header[0] and is_row_numbers(cells[:, 0])
    ids_in_column = [len(wanted.intersection(column)) for column in cells.T]
    ids_down = max(ids_in_column)
    ids_across = len(wanted.intersection(header[1:]))
    if not ids_down and not ids_across:
        first_column = cells[:, 1] if numbered else cells[:, 0]
        likely_ids = header[1:] if len(header) > len(cells) else list(first_column)
        raise no_overlap("the expression", known, str(path), likely_ids)
    if ids_across == ids_down:
        raise InputError(
            f"{path}: sample ids stand both in the header and in a column, so it is unclear "
            "which way the table runs. Give the covariates names that no sample has."
        )
    if ids_across > ids_down:
        if header[0] in wanted:
            raise InputError(f"{path}: the first column must hold the covariates' names.")
        names_follow_numbers = (
            numbered and header[1] not in wanted and _kinds(cells[:, 1]).words.all()
        )
        layout = _samples_across(header, cells, name_column=1 if names_follow_numbers else 0)
    else:
        id_column = _id_column(path, header, cells, ids_in_column, numbered)
        if header[id_column] in wanted:
            raise InputError(f"{path} has no header. Add a first line that names its columns.")
        layout = _samples_down(header, cells, id_column)
    samples = _final_ids(path, layout.samples, mapping, naming)
    require_unique(samples, "sample", path)
    return CovariateFile(
        path=path,
        names=layout.names,
        samples=samples,
        cells=layout.cells,
        numbers=table.number_reader(),
    )


def _samples_across(header: list[str], cells: np.ndarray, name_column: int) -> _Layout:
    """A table with a row for each covariate."""
    first_sample = name_column + 1
    return _Layout(
        names=list(cells[:, name_column]),
        samples=header[first_sample:],
        cells=cells[:, first_sample:],
    )


def _samples_down(header: list[str], cells: np.ndarray, id_column: int) -> _Layout:
    """A table with a row for each sample. Row names and FID before the ids are no covariates."""
    labels = {i for i in range(id_column) if not header[i] or header[i].lstrip("#") == "FID"}
    kept = [i for i in range(len(header)) if i != id_column and i not in labels]
    values = cells[:, kept].T
    if header[id_column].lstrip("#") == "IID":  # PLINK's layout, and so its code for missing
        values = np.where(values == _PLINK_MISSING, "NA", values)
    return _Layout(names=[header[i] for i in kept], samples=list(cells[:, id_column]), cells=values)


def _id_column(
    path: Path, header: list[str], cells: np.ndarray, matches: list[int], numbered: bool
) -> int:
    """Where samples have numbers for ids, row numbers or a covariate can look like ids too."""
    headings = [name.lstrip("#") for name in header]
    if "IID" in headings and matches[headings.index("IID")]:
        return headings.index("IID")
    rivals = [i for i, count in enumerate(matches) if count >= _RIVAL_SHARE * max(matches)]
    named = [i for i, count in enumerate(matches) if count and ID_HEADINGS.fullmatch(header[i])]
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


def _final_ids(path: Path, ids: list[str], mapping: dict[str, str], naming: str) -> list[str]:
    """The file's ids as the genotypes spell them."""
    renamed = {old: new for old, new in mapping.items() if old != new}
    before = set(renamed).intersection(ids)
    after = set(renamed.values()).intersection(ids)
    if naming == "auto" and before and after:
        raise InputError(
            f"{path} has ids from both columns of the sample map ({min(before)} and {min(after)}), "
            "so it is unclear whom they mean. Give --covariate-ids expression or genotypes."
        )
    return ids if naming == "genotypes" else [renamed.get(name, name) for name in ids]


def _kinds(cells: np.ndarray) -> _Kinds:
    tidied = tidy(pa.array(list(cells), pa.string()))
    numeric = pc.match_substring_regex(tidied, NUMBER).to_numpy(zero_copy_only=False)
    present = pc.not_equal(tidied, "nan").to_numpy(zero_copy_only=False)
    return _Kinds(numeric=numeric, words=present & ~numeric)


def encode_covariates(
    files: Sequence[CovariateFile], samples: Sequence[str], settings: CovariateSettings
) -> Covariates:
    """Numbers for `samples`, sorted by name, with an indicator for each category but the first."""
    everything = [name for file in files for name in file.names]
    for pattern in settings.categorical:
        if not any(_matches(name, [pattern]) for name in everything):
            raise UsageError(f"--categorical {pattern} matches none of: {some(everything, 10)}.")
    for pattern in settings.exclude_covariates:
        matched = [name for name in everything if _matches(name, [pattern])]
        say = log.info if matched else log.warning
        say(
            "--exclude-covariates %s removes %d covariates. %s",
            pattern,
            len(matched),
            some(matched),
        )
    rows: list[_Encoded] = []
    for file in files:
        chosen = file.cells[:, positions(samples, file.samples)]
        for name, cells in zip(file.names, chosen, strict=True):
            if not _matches(name, settings.exclude_covariates):
                declared = _matches(name, settings.categorical)
                rows += _encode(file, name, cells, samples, declared)
        file.numbers.finish(file.path)
    rows.sort(key=lambda row: (row.name, row.values.tobytes()))
    values = np.array([row.values for row in rows]).reshape(len(rows), len(samples))
    return Covariates([row.name for row in rows], values)


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def _encode(
    file: CovariateFile, name: str, cells: np.ndarray, samples: Sequence[str], declared: bool
) -> list[_Encoded]:
    """One covariate as numbers or as indicators. `declared` says that --categorical names it."""
    numeric, words = _kinds(cells)
    if not declared and not words.any():
        values = file.numbers.read(pa.array(list(cells), pa.string()))
        return [_Encoded(name, np.where(np.isfinite(values), values, np.nan))]
    if not declared and numeric.any():
        minority = words if words.sum() <= numeric.sum() else numeric
        odd = int(np.argmax(minority))
        raise InputError(
            f"{file.path}: covariate {name} mixes numbers and words: sample {samples[odd]} has "
            f"{cells[odd]!r}. Correct it, write NA if it is missing, or give --categorical {name}."
        )
    present = numeric | words
    levels = sorted(set(cells[present]))
    if not declared and len(levels) > max(2, len(samples) / 2):
        raise InputError(
            f"{file.path}: covariate {name} is text with {len(levels)} different values "
            f"({some(levels, 3)}), too many for categories. Make it numeric, or give "
            f"--exclude-covariates {name}."
        )
    spellings = {normalize("NFKC", level).casefold().rstrip(".") for level in levels}
    if not declared and len(spellings) < len(levels):
        raise InputError(
            f"{file.path}: covariate {name} seems to spell one category in two ways: "
            f"{some(levels, 10)}. Spell it alike, or give --categorical {name} to keep them apart."
        )
    log.info("Covariate %s has %d categories: %s.", name, len(levels), some(levels))
    if len(levels) < 2:
        return [_Encoded(name, np.where(present, 0.0, np.nan))]
    return [
        _Encoded(f"{name}={level}", np.where(present, cells == level, np.nan))
        for level in levels[1:]
    ]
