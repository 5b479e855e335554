"""Sample ids from the files that list them: PLINK's .fam and .psam, and Oxford's .sample."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from plainqtl.errors import InputError
from plainqtl.runtime.log import log
from plainqtl.tables.text import read_lines

_NO_FAMILY = "0"


class Person(NamedTuple):
    family: str
    own: str

    @property
    def full_id(self) -> str:
        return f"{self.family}_{self.own}"


def read_plink_people(path: Path) -> list[Person]:
    has_families = True
    rows = []
    for number, line in read_lines(path):
        cells = line.split()
        if line.startswith(("#FID", "#IID")):
            has_families = cells[0] == "#FID"
        elif cells and not line.startswith("#"):
            rows.append((number, cells))
    return _people(path, rows, has_families)


def read_oxford_people(path: Path) -> list[Person]:
    """Its first line names the columns, and its second gives their types: 0 for the ids."""
    rows = [(number, line.split()) for number, line in read_lines(path) if line.strip()]
    if len(rows) < 2 or rows[1][1][0] != "0":
        raise InputError(
            f"{path} is not a .sample file: its first line must name the columns, and its second "
            "give their types, as in `ID_1 ID_2 missing` and `0 0 0`."
        )
    (_, names), (_, kinds) = rows[:2]
    has_families = kinds[:2] == ["0", "0"] and names[1:2] not in ([], ["missing"])
    return _people(path, rows[2:], has_families)


def sample_ids(path: Path, people: Sequence[Person]) -> list[str]:
    """Each person's own id, if those are distinct; else with the family's before it."""
    own = [person.own for person in people]
    families = [person.family for person in people]
    full = [person.full_id for person in people]
    if _are_distinct(own) or not _are_distinct(full):
        return own
    if len(set(own)) == 1:  # a placeholder
        return families
    log.warning(
        "%s repeats ids between families, so its samples are named FID_IID, as in %s.",
        path,
        full[0],
    )
    return full


def _are_distinct(ids: Sequence[str]) -> bool:
    return len(set(ids)) == len(ids)


def _people(path: Path, rows: list[tuple[int, list[str]]], has_families: bool) -> list[Person]:
    if not rows:
        raise InputError(f"{path} has no samples.")
    first_number, first_cells = rows[0]
    people = []
    for number, cells in rows:
        if has_families and len(cells) < 2:
            raise InputError(f"{path}, line {number}: there is no IID.")
        if len(cells) != len(first_cells):
            raise InputError(
                f"{path}, line {number}: {len(cells)} columns, where line {first_number} has "
                f"{len(first_cells)}. Fill in what is lost; an id cannot hold a space."
            )
        people.append(Person(*cells[:2]) if has_families else Person(_NO_FAMILY, cells[0]))
    return people
