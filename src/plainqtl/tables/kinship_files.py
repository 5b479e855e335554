"""Kinship that another program has worked out: a square table, or plink2's, KING's or GCTA's files.

A matrix may hold kinships (0.5 on its diagonal) or relationships (1): its diagonal sets the scale.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import isqrt
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.stats.kinship import LEAST_KINSHIP, ONE_PERSON
from plainqtl.tables.headings import plain
from plainqtl.tables.numbers import cell_kinds
from plainqtl.tables.table import Table, require_unique
from plainqtl.tables.text import first_bytes, read_lines
from plainqtl.values import frame_of

_OWN_HEADINGS = ("sample_a", "sample_b")
_ID_HEADINGS = (("iid1", "iid2"), ("id1", "id2"), _OWN_HEADINGS)
_KINSHIP_PER_UNIT = {"kinship": 1.0, "kin": 1.0, "pi_hat": 0.5}
_MOST_KINSHIP = 0.6  # estimates of 0.5 err a little
_LARGEST_FAMILY, _MOST_RELATED = 30, 0.9  # people, and the share of their pairs
_MOST_ASYMMETRY = 0.01
_SCALE = "One person has 0.5, and siblings 0.25."
_MOST_PAIRS = 200_000_000
_HEADINGS = "IID1, IID2 and KINSHIP (or ID1 and ID2; kin or PI_HAT)"
_FORMS = (
    f"a square table with ids, a list of pairs with the headings {_HEADINGS}, plink2's .king or "
    ".rel, or GCTA's .grm.bin, .grm.gz or .grm.sp"
)

_Pairs = tuple[np.ndarray, np.ndarray, np.ndarray]  # first, second and their kinship


@dataclass(frozen=True)
class KinshipFile:
    """Its pairs of relatives. `first` and `second` are numbers of `people`."""

    people: list[str]
    families: list[str] | None  # PLINK's FIDs
    lists_everyone: bool  # a list of pairs may leave out those who have no relatives
    first: np.ndarray
    second: np.ndarray
    coefficients: np.ndarray
    names_samples: bool = False  # as our own list does; other programs know only donors


def read_kinship(path: Path) -> list[KinshipFile]:
    """KING's .kin0 has only the pairs between families. The others are in the .kin beside it."""
    within_families = path.with_suffix(".kin")
    if path.suffix == ".kin0" and within_families.exists():
        log.info("Also reading %s, for the pairs within families.", within_families)
        return [_read_one(path), _read_one(within_families)]
    return [_read_one(path)]


def _read_one(path: Path) -> KinshipFile:
    if frame_of(path) is None:
        first_bytes(path)
    name = path.name.removesuffix(".gz").removesuffix(".zst")
    stem = name.removesuffix(".bin").removesuffix(".sp")
    if stem.endswith((".king", ".rel", ".grm")):
        people, families = _read_ids(path.with_name(f"{stem}.id"), path)
        if name.endswith(".bin"):
            pairs = _from_rows(_binary_rows(path, len(people)), len(people), path)
        elif stem.endswith(".grm"):
            pairs = _from_entries(path, len(people), counted_from=0 if name != stem else 1)
        else:
            pairs = _from_rows(_text_rows(path), len(people), path)
        found = KinshipFile(people, families, True, *pairs)
    else:
        found = _read_table(Table(path, most_rows=_MOST_PAIRS))
    _require_possible(found, path)
    return found


def _require_possible(file: KinshipFile, path: Path) -> None:
    if file.coefficients.max(initial=0) > _MOST_KINSHIP:
        worst = file.coefficients.argmax()
        raise InputError(
            f"{path} gives {file.people[file.first[worst]]} and {file.people[file.second[worst]]} "
            f"a kinship of {file.coefficients[worst]:.3g}. {_SCALE}"
        )
    people = len(file.people)
    if people > _LARGEST_FAMILY and len(file.first) > _MOST_RELATED * people * (people - 1) / 2:
        raise InputError(
            f"{path} makes nearly all of its {people:,} people relatives of each other. Strangers "
            "must have a kinship near 0: a matrix of similarities (IBS) will not do."
        )


def _read_ids(path: Path, matrix: Path) -> tuple[list[str], list[str] | None]:
    if not path.exists():
        raise InputError(f"{matrix} needs its list of samples, {path.name}, beside it.")
    rows = [text.split() for _, text in read_lines(path) if text.strip()]
    header = rows.pop(0) if rows and rows[0][0].startswith("#") else []
    widths = {len(row) for row in rows}
    if len(widths) != 1:
        raise InputError(f"{path} must have a line for each sample, with its FID and IID.")
    if widths == {1} or header[:1] == ["#IID"]:
        return [row[0] for row in rows], None
    return [row[1] for row in rows], [row[0] for row in rows]


def _text_rows(path: Path) -> Iterator[np.ndarray]:
    for number, text in read_lines(path):
        try:
            row = np.array(text.split(), float)
        except ValueError:
            raise InputError(f"{path}, line {number}: this is not a row of numbers.") from None
        if len(row):
            yield row


def _binary_rows(path: Path, people: int) -> Iterator[np.ndarray]:
    """The file's size tells its shape and its precision."""
    shapes = [np.arange(1, people + 1), np.full(people, people), np.arange(1, people)]
    size = path.stat().st_size
    for lengths in shapes:
        for dtype in (np.dtype("<f4"), np.dtype("<f8")):
            if lengths.sum() * dtype.itemsize == size:
                with path.open("rb") as file:
                    yield from (np.fromfile(file, dtype, length) for length in lengths)
                return
    raise InputError(
        f"{path} is not a matrix of the {people:,} samples in its .id file, but perhaps of "
        f"{isqrt(size // 2):,}. The two files are damaged, or do not belong together."
    )


def _from_rows(rows: Iterable[np.ndarray], people: int, path: Path) -> _Pairs:
    """A square, or its lower triangle. KING's triangle has no diagonal, and so no first row."""
    diagonal = np.full(people, ONE_PERSON)
    first, second, values = [], [], []
    person = -1
    lacks_diagonal = False
    for number, row in enumerate(rows):
        lacks_diagonal = lacks_diagonal if number else len(row) == 1 and ".king" in path.suffixes
        person = number + lacks_diagonal
        if person >= people or len(row) not in (number + 1, people):
            raise InputError(f"{path}: row {number + 1} does not fit a matrix of {people} samples.")
        if np.isnan(row[: person + 1]).any():
            raise InputError(f"{path}: row {number + 1} has a missing value. Write 0 there.")
        if np.isposinf(row).any():
            raise InputError(f"{path}: row {number + 1} has an infinite value. {_SCALE}")
        if not lacks_diagonal:
            diagonal[person] = row[person]
        _require_positive(diagonal[person : person + 1], path)
        kinship = ONE_PERSON * row[:person] / np.sqrt(diagonal[:person] * diagonal[person])
        (relatives,) = np.nonzero(kinship >= LEAST_KINSHIP)
        first.append(relatives)
        second.append(np.full(len(relatives), person))
        values.append(kinship[relatives])
    if person != people - 1:
        raise InputError(f"{path} is truncated: it ends after {person + 1} of {people} samples.")
    return np.concatenate(first), np.concatenate(second), np.concatenate(values).astype(float)


def _require_positive(diagonal: np.ndarray, path: Path) -> None:
    if not (diagonal > 0).all():
        raise InputError(
            f"{path} must have each sample's kinship with itself on its diagonal, such as 0.5 or "
            f"1, and has {diagonal.min():g}. A matrix of distances will not do."
        )


def _from_entries(path: Path, people: int, counted_from: int) -> _Pairs:
    """GCTA's lists: two samples' numbers first, and their relationship last."""
    table = Table(path, headed=False, most_rows=_MOST_PAIRS)
    first, second, values = table.read([], [0, 1, len(table.header) - 1]).numbers.T
    places = np.array([first, second]) - counted_from
    if not (np.isin(places, np.arange(people)).all() and np.isfinite(values).all()):
        raise InputError(f"{path} is not a list of pairs of the {people} samples in its .id file.")
    first, second = places.astype(np.int64)
    diagonal = np.zeros(people)
    diagonal[first[first == second]] = values[first == second]
    _require_positive(diagonal, path)
    kinship = ONE_PERSON * values / np.sqrt(diagonal[first] * diagonal[second])
    kept = (first != second) & (kinship >= LEAST_KINSHIP)
    return first[kept], second[kept], kinship[kept]


def _read_table(table: Table) -> KinshipFile:
    headings = [plain(name) for name in table.header]
    ids = next((pair for pair in _ID_HEADINGS if set(pair) <= set(headings)), None)
    value = next((name for name in _KINSHIP_PER_UNIT if name in headings), None)
    if ids and value:
        return _read_pairs(table, headings, ids, value)
    if ids or _has_ids_in_second_column(table):
        raise InputError(
            f"{table.path} looks like a list of pairs, whose first line must have the headings "
            f"{_HEADINGS}. It has {some(table.header)}."
        )
    return _read_square(table)


def _has_ids_in_second_column(table: Table) -> bool:
    if len(table.header) < 2 or table.is_empty():
        return False
    _, words = cell_kinds(np.array(table.preview()[1], object))
    return bool(words.all())


def _read_pairs(table: Table, headings: list[str], ids: tuple[str, str], value: str) -> KinshipFile:
    nobody = np.empty(0, np.int64)
    if table.is_empty():  # as plink2 leaves it when no pair passes its filter
        return KinshipFile([], None, False, nobody, nobody, np.empty(0))
    has_families = {"fid1", "fid2"} <= set(headings)
    wanted = [*ids, *(["fid1", "fid2"] if has_families else ids)]
    columns = table.read([headings.index(name) for name in wanted], [headings.index(value)])
    kinship = columns.numbers[:, 0] * _KINSHIP_PER_UNIT[value]
    if np.isnan(kinship).any():
        line = columns.lines[np.isnan(kinship).argmax()]
        raise InputError(f"{table.place(line)}: the kinship is missing. Remove the line.")
    number: dict[tuple[str, str], int] = {}
    first, second = (
        np.array([number.setdefault(key, len(number)) for key in zip(*side, strict=True)])
        for side in (columns.texts[::2], columns.texts[1::2])
    )
    kept = (first != second) & (kinship >= LEAST_KINSHIP)
    people = [person for person, _ in number]
    families = [family for _, family in number] if has_families else None
    pairs = first[kept], second[kept], kinship[kept]
    return KinshipFile(people, families, False, *pairs, names_samples=ids == _OWN_HEADINGS)


def _read_square(table: Table) -> KinshipFile:
    """With ids across the top, and either the same ids down the side or none."""
    path, across = table.path, table.header[1:]
    has_side = not set(across).isdisjoint(table.preview()[0])
    if table.frame:  # its own ids may be numbers, as its values are
        has_side = len(across) == table.frame.rows or table.frame.has_index
    across = across if has_side else table.header
    numbers = range(int(has_side), len(table.header))
    try:
        columns = table.read([0], numbers)
    except InputError as error:
        raise InputError(f"{error}\n--kinship takes {_FORMS}.") from None
    down = columns.texts[0] if has_side else across
    require_unique(across, "sample", path)
    if len(columns.numbers) != len(across) or set(down) != set(across):
        odd = sorted(set(down) ^ set(across))
        raise InputError(
            f"{path} has {len(columns.numbers):,} rows and {len(across):,} columns of numbers"
            f"{f', and {some(odd, 3)} on one side only' if odd else ''}. --kinship takes {_FORMS}."
        )
    row_of = {name: row for row, name in enumerate(down)}
    matrix = columns.numbers[[row_of[name] for name in across]]
    pairs = _from_rows(matrix, len(across), path)
    if (np.abs(matrix - matrix.T) > _MOST_ASYMMETRY * np.abs(matrix.diagonal()).mean()).any():
        raise InputError(f"{path} is not symmetric. Give the whole matrix, not a triangle.")
    return KinshipFile(across, None, True, *pairs)
