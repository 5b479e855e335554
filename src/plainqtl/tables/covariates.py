"""Covariate tables, by rows or by columns, numeric or categorical."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError, UsageError, some
from plainqtl.runtime.log import log
from plainqtl.tables.covariate_layout import find_layout, is_label
from plainqtl.tables.headings import plain
from plainqtl.tables.numbers import NumberReader, cell_kinds
from plainqtl.tables.samples import SampleNames, positions, without_partner
from plainqtl.tables.settings import CovariateSettings
from plainqtl.tables.table import Table, require_unique

_CODE = re.compile(r"(\w+_)?(id|family|fam|pedigree|batch|plate|site|lane|cent(er|re))")
_WITH_UNIT = re.compile(r"[-+]?\d*[.,]?\d+\s*(?P<unit>\D+)")


@dataclass(frozen=True)
class CovariateFile:
    path: Path
    names: list[str]
    labels: set[str]  # the names that are ids or row numbers, and no covariates
    samples: list[str]
    cells: np.ndarray  # [covariates, samples] text
    numbers: NumberReader
    categories: set[str]  # the names whose type, in a DataFrame, says that their numbers are codes


@dataclass(frozen=True)
class Covariates:
    names: list[str]
    values: np.ndarray  # [covariates, samples], NaN where missing


class _Encoded(NamedTuple):
    """A numeric covariate, or the indicator of one category."""

    name: str
    values: np.ndarray


def read_covariate_file(
    path: Path,
    known: Sequence[str],
    names: SampleNames,
    naming: str = "auto",
    header_optional: bool = False,
) -> CovariateFile:
    """Read a table whose orientation shows in where the `known` samples stand.

    It may give samples their own ids or their donors'; `naming` is the value of --covariate-ids.
    """
    table = Table(path)
    wanted = {*known, *names.mapping, *names.donors}
    layout = find_layout(table, known, wanted, header_optional)
    unmatched = set() if naming == "genotypes" else without_partner(names.mapping)
    ids = {index: name for index, name in enumerate(layout.samples) if name not in unmatched}
    if _names_donors(path, set(ids.values()), names, naming):
        found = [(index, name) for index, donor in ids.items() for name in names.for_donor(donor)]
    else:
        found = [(index, names.for_sample(own)) for index, own in ids.items()]
    kept = [index for index, _ in found]
    samples = [name for _, name in found]
    require_unique(samples, "sample", path)
    labels = {
        name
        for name, cells in zip(layout.names, layout.cells, strict=True)
        if is_label(name, cells, layout.samples)
    }
    return CovariateFile(
        path=path,
        names=layout.names,
        labels=labels,
        samples=samples,
        cells=layout.cells[:, kept],
        numbers=table.number_reader(),
        categories=table.frame.coded_categories if table.frame else set(),
    )


def _names_donors(path: Path, ids: set[str], names: SampleNames, naming: str) -> bool:
    """Whether the file's ids are those of the genotypes."""
    if naming != "auto":
        return naming == "genotypes"
    renamed = {old: new for old, new in names.mapping.items() if old != new}
    before = ids.intersection(renamed)
    after = ids.intersection(renamed.values()) - (names.of_sample.keys() - renamed.keys())
    if before and after:
        both = before & after
        example = f"{min(both)} is in both" if both else f"{min(before)} and {min(after)}"
        raise InputError(
            f"{path} has ids from both columns of the sample map ({example}), so it is unclear "
            "whom they mean. Give --covariate-ids genotypes if it describes the donors, or "
            "--covariate-ids expression if it describes the RNA samples."
        )
    if len(names.donors) < len(names.of_sample):
        whose = "samples" if before else "donors"
        log.info("The ids in %s are read as those of %s; see --covariate-ids.", path, whose)
    return not before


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
            if _matches(name, settings.exclude_covariates):
                continue
            if name in file.labels and name not in settings.categorical:
                _pass_over(file, name)
                continue
            declared = name in file.categories or _matches(name, settings.categorical)
            rows += _encode(file, name, cells, samples, declared)
        file.numbers.finish(file.path)
    rows.sort(key=lambda row: (row.name, row.values.tobytes()))
    values = np.array([row.values for row in rows]).reshape(len(rows), len(samples))
    return Covariates([row.name for row in rows], values)


def _pass_over(file: CovariateFile, name: str) -> None:
    """PLINK's tables always have an FID. Any other id may have been meant as a covariate."""
    say = log.info if plain(name) in ("", "fid") else log.warning
    say(
        "%s: %s holds ids, and is not used as a covariate. --categorical %s would use it.",
        file.path, name or "a column without a name", name or "''",
    )  # fmt: skip


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def _encode(
    file: CovariateFile, name: str, cells: np.ndarray, samples: Sequence[str], declared: bool
) -> list[_Encoded]:
    """One covariate as numbers or as indicators. `declared` says that --categorical names it."""
    numeric, words = cell_kinds(cells)
    if not declared and not words.any():
        values = file.numbers.read(pa.array(list(cells), pa.string()))
        values = np.where(np.isfinite(values), values, np.nan)
        _warn_of_codes(file, name, values)
        return [_Encoded(name, values)]
    if not declared and numeric.any():
        minority = words if words.sum() <= numeric.sum() else numeric
        odd = int(np.argmax(minority))
        usual = cells[np.argmax((numeric | words) & ~minority)]
        raise InputError(
            f"{file.path}: covariate {name} mixes numbers and words: sample {samples[odd]} has "
            f"{cells[odd]!r}, beside {usual!r}. Correct it, write NA if it is missing, or give "
            f"--categorical {name}."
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
    if not declared:
        _warn_of_units(file, name, levels)
    log.info("Covariate %s has %d categories: %s.", name, len(levels), some(levels))
    if len(levels) < 2:
        return [_Encoded(name, np.where(present, 0.0, np.nan))]
    return [
        _Encoded(f"{name}={level}", np.where(present, cells == level, np.nan))
        for level in levels[1:]
    ]


def _warn_of_units(file: CovariateFile, name: str, levels: Sequence[str]) -> None:
    """Two categories make the same model as the two numbers would."""
    matches = [_WITH_UNIT.fullmatch(level) for level in levels]
    units = {match["unit"] if match else None for match in matches}
    if len(levels) > 2 and len(units) == 1 and None not in units:
        log.warning(
            "%s: covariate %s (%s) is used as categories. If it is a quantity, remove the unit; "
            "if not, give --categorical %s.",
            file.path, name, some(levels, 3), name,
        )  # fmt: skip


def _warn_of_codes(file: CovariateFile, name: str, values: np.ndarray) -> None:
    """A batch's or a family's number says nothing by its size."""
    levels = np.unique(values[~np.isnan(values)])
    if _CODE.fullmatch(plain(name)) and len(levels) > 2 and not (levels % 1).any():
        log.warning(
            "%s: covariate %s is used as a quantity. If its numbers are codes, give "
            "--categorical %s or --exclude-covariates %s.",
            file.path, name, name, name,
        )  # fmt: skip
