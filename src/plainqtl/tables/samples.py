"""The one place where samples are named, selected and joined."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.names import is_no_name
from plainqtl.tables.settings import SampleSettings
from plainqtl.tables.table import Table, is_row_numbers, repeated

RIVAL_SHARE = 0.8  # a column with this share of the best column's ids could be the ids too
_GTEX_SAMPLE = re.compile(r"(GTEX-[A-Z0-9]+)-\d{4}\S*-SM-\w+")
ID_HEADINGS = re.compile(r"#?(x|v1|[fi]id|ids?|(sample|donor|subj(ect)?|samp)s?[ _.]?(id)?)", re.I)


@dataclass(frozen=True)
class Joined:
    """The samples that every source has, sorted by id, and an account of the others."""

    samples: list[str]
    record: dict[str, Any]


def join_samples(sources: dict[str, Sequence[str]], quietly: bool = False) -> Joined:
    """Intersect the ids of the named sources. The first is the expression."""
    first, *others = sources
    shared = set(sources[first])
    for name in others:
        ids = sources[name]
        if shared.isdisjoint(ids):
            against = first if set(sources[first]).isdisjoint(ids) else "the other inputs together"
            raise no_overlap(against, sorted(shared), name, ids)
        shared &= set(ids)
    left_out = {name: sorted(set(ids) - shared) for name, ids in sources.items()}
    for name, lost in left_out.items():
        if quietly or not lost:
            continue
        account = (
            f"{len(lost)} of the {len(sources[name])} samples in {name} are not in every input "
            f"and are left out: {some(lost)}."
        )
        if name == first:
            hints = "".join(near_match(lost, left_out[other]) for other in others)
            log.warning("%s%s", account, hints)
        else:
            log.info("%s", account)
    record = {
        "matched": len(shared),
        "in_file": {name: len(ids) for name, ids in sources.items()},
        "left_out": left_out,
    }
    return Joined(sorted(shared), record)


def positions(wanted: Sequence[str], ids: Sequence[str]) -> np.ndarray:
    place = {name: index for index, name in enumerate(ids)}
    return np.array([place[name] for name in wanted], np.int64)


def no_overlap(name: str, ids: Sequence[str], other: str, other_ids: Sequence[str]) -> InputError:
    return InputError(
        f"No sample is shared by {name} and {other}.\n  {name}: {some(ids, 3)}\n"
        f"  {other}: {some(other_ids, 3)}\n"
        f"{near_match(ids, other_ids).strip() or 'Use the same ids, or give --sample-map.'}"
    )


def _as_written(name: str) -> list[str]:
    return [name]


def _dotted(name: str) -> list[str]:
    return [re.sub(r"[\W_]", ".", name)]


def _dotted_without_x(name: str) -> list[str]:
    return _dotted(name.removeprefix("X"))


def _lower_case(name: str) -> list[str]:
    return [name.lower()]


def _without_leading_zeros(name: str) -> list[str]:
    return [name.lstrip("0")]


def _prefixes(name: str) -> list[str]:
    return [name[: cut.start()] for cut in re.finditer(r"[-_.]", name)]


def _suffixes(name: str) -> list[str]:
    return [name[cut.end() :] for cut in re.finditer(r"[-_.]", name)]


class _Slip(NamedTuple):
    """A way for two ids of one sample to differ: a form of one then equals a form of the other."""

    cause: str
    forms: Callable[[str], list[str]]
    other_forms: Callable[[str], list[str]]

    def find(self, ids: Sequence[str], others: Sequence[str]) -> tuple[str, str] | None:
        """The first of `ids` that differs in this way from one of `others`, and that one."""
        owner_of = {form: other for other in others for form in self.other_forms(other)}
        for name in ids:
            partners = [owner_of[form] for form in self.forms(name) if form in owner_of]
            if partners and partners[0]:
                return name, partners[0]
        return None


_SLIPS = [
    _Slip("'-' has been turned to '.' or '_', as R does", _dotted, _dotted),
    _Slip("one has an X prefix, as R adds", _dotted_without_x, _dotted),
    _Slip("they differ in case", _lower_case, _lower_case),
    _Slip("leading zeros have been lost", _without_leading_zeros, _as_written),
    _Slip("one is PLINK's FID_IID", _suffixes, _as_written),
    _Slip("one is a sample id that extends a donor id", _prefixes, _as_written),
]


def near_match(ids: Sequence[str], others: Sequence[str]) -> str:
    """A sentence on how some of `ids` almost equal some of `others`, or nothing."""
    only_ids = sorted(set(ids) - set(others))
    only_others = sorted(set(others) - set(ids))
    for slip in _SLIPS:
        pair = slip.find(only_ids, only_others) or slip.find(only_others, only_ids)
        if pair:
            name, partner = pair
            return (
                f" Near match: {name} and {partner}; {slip.cause}. "
                "Rename them, or give --sample-map."
            )
    return ""


def read_sample_list(path: Path, known: dict[str, set[int]]) -> list[str]:
    """The ids in a list, or in whichever column of a table (such as FID and IID) holds them.

    `known` gives the samples that each id would select.
    """
    table = Table(path, headed=False)
    lines, cells = table.cells()
    column = table.frame.listed() if table.frame else None
    if column is None:
        column = _listing_column(table, cells, known)
    ids = list(dict.fromkeys(cells[:, column]))
    has_header = ids[0] not in known and (ID_HEADINGS.fullmatch(ids[0]) or not lines[0])
    return ids[1:] if has_header else ids


def _listing_column(table: Table, cells: np.ndarray, known: dict[str, set[int]]) -> int:
    """Where samples have numbers for ids, row numbers or family ids can look like them too."""
    selected = [{i for name in column for i in known.get(name, ())} for column in cells.T]
    matching = [column for column, samples in enumerate(selected) if samples]
    headings = [heading.lstrip("#").upper() for heading in cells[0]]
    if "IID" in headings and headings.index("IID") in matching:
        return headings.index("IID")
    named = [i for i in matching if headings[i] != "FID" and ID_HEADINGS.fullmatch(headings[i])]
    numbered = table.has_numbered_index or (not headings[0] and is_row_numbers(cells[1:, 0]))
    candidates = named or [i for i in matching if i > 0 or not numbered] or matching or [0]
    best = max(candidates, key=lambda column: len(selected[column]))
    for column in candidates:
        is_rival = len(selected[column]) >= RIVAL_SHARE * len(selected[best])
        if is_rival and not selected[column] <= selected[best]:
            raise InputError(
                f"{table.path}: columns {min(column, best) + 1} and {max(column, best) + 1} could "
                "each be the sample ids. Keep only the right one, or give it the heading IID."
            )
    return best


def read_mapping(path: Path, known: Sequence[str], what: str) -> dict[str, str]:
    """A two-column table, with or without a header, from the `known` ids to their partners."""
    table = Table(path, headed=False)
    lines, cells = table.cells()
    numbered = is_row_numbers(cells[:, 0]) or is_row_numbers(cells[1:, 0])
    if cells.shape[1] == 3 and (numbered or table.has_numbered_index):
        cells = cells[:, 1:]
    if cells.shape[1] != 2:
        raise InputError(f"{path} has {cells.shape[1]} column(s). It must have two: {what}.")
    wanted = set(known)
    keys, partners = cells.T
    if wanted.isdisjoint(keys) and not wanted.isdisjoint(partners):
        keys, partners = partners, keys
    mapping: dict[str, str] = {}
    for line, key, partner in zip(lines, keys, partners, strict=True):
        if key not in wanted:
            continue
        first_partner = mapping.setdefault(key, partner)
        if partner != first_partner:
            raise InputError(f"{table.place(line)}: {key} needs exactly one partner ({what}).")
    if not mapping:
        raise InputError(
            f"{path} names none of the ids in the expression ({some(known, 3)}); it has "
            f"{some(keys, 3)}.{near_match(known, list(keys))}"
        )
    return mapping


def read_sample_map(path: Path | None, known: Sequence[str]) -> dict[str, str]:
    if path is None:
        return {}
    mapping = read_mapping(path, known, "sample id and genotype id")
    if unmatched := without_partner(mapping):
        spellings = sorted({mapping[name] or "an empty cell" for name in unmatched})
        log.warning(
            "%d samples have %s for a genotype id in %s, and are left out: %s.",
            len(unmatched), " or ".join(spellings), path, some(sorted(unmatched)),
        )  # fmt: skip
    for name, partner in mapping.items():
        if is_no_name(partner) and name not in unmatched and name != partner:
            log.warning("%s: sample %s gets the id %s, as it is written.", path, name, partner)
    return mapping


def without_partner(mapping: dict[str, str]) -> set[str]:
    """The samples that a map pairs with nobody. One alone may really be called NA."""
    nameless = {name for name, partner in mapping.items() if is_no_name(partner)}
    if len(nameless) == 1 and mapping[min(nameless)] not in ("", ".", "-"):
        return set()
    return nameless


def gtex_donors(ids: Sequence[str]) -> dict[str, str]:
    """GTEX-1117F-0226-SM-5GZZ7 → GTEX-1117F, for the ids of that form."""
    return {name: match[1] for name in ids if (match := _GTEX_SAMPLE.fullmatch(name))}


class Sample(NamedTuple):
    position: int  # among the file's samples
    own_id: str
    mapped_id: str  # its donor's


@dataclass(frozen=True)
class SampleNames:
    """The one name by which each sample of a study is known: its donor's id in the genotypes.

    Where a donor has several samples, their own ids follow in brackets.
    """

    mapping: dict[str, str]  # the sample map
    of_sample: dict[str, str]  # the name for each sample's own id

    @classmethod
    def of(cls, samples: Sequence[Sample], mapping: dict[str, str]) -> "SampleNames":
        twice = set(repeated([sample.mapped_id for sample in samples]))
        names = {
            own: _bracketed(donor, own) if donor in twice else donor for _, own, donor in samples
        }
        return cls(mapping, names)

    @cached_property
    def _of_donor(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for own, name in self.of_sample.items():
            names.setdefault(self.mapping.get(own, own), []).append(name)
        return names

    @property
    def donors(self) -> list[str]:
        return list(self._of_donor)

    def for_donor(self, donor: str) -> list[str]:
        return self._of_donor.get(donor, [donor])

    def for_sample(self, own: str) -> str:
        """An id that is not in the study gets a name that no other id gets."""
        if own in self.of_sample:
            return self.of_sample[own]
        donor = self.mapping.get(own, own)
        if donor != own:
            return _bracketed(donor, own)
        return _bracketed(own, "no such sample") if own in self._of_donor else own


def _bracketed(donor: str, own: str) -> str:
    return f"{donor} ({own})"


def chosen_columns(ids: Sequence[str], selection: SampleSettings, path: Path) -> dict[str, int]:
    """`name_samples`, by the options."""
    return name_samples(ids, read_sample_map(selection.sample_map, ids), selection.samples, path)


def name_samples(
    ids: Sequence[str], mapping: dict[str, str], selection: Path | None, path: Path
) -> dict[str, int]:
    """The position in `ids` of each sample kept, under its mapped id: for writing a new table."""
    kept = choose_samples(ids, mapping, selection, path)
    if twice := repeated([sample.mapped_id for sample in kept]):
        person = twice[0]
        own_ids = [sample.own_id for sample in kept if sample.mapped_id == person]
        raise InputError(
            f"{path}: samples {some(own_ids)} all belong to {person}, and only one column can have "
            "that name. Choose with --samples. Or keep all under their own ids, and give "
            "--sample-map to `plainqtl run`."
        )
    return {sample.mapped_id: sample.position for sample in kept}


def choose_samples(
    ids: Sequence[str], mapping: dict[str, str], selection: Path | None, path: Path
) -> list[Sample]:
    """The selection may list samples under either of their names."""
    kept = [Sample(index, name, mapping.get(name, name)) for index, name in enumerate(ids)]
    if selection:
        known: dict[str, set[int]] = {}
        for sample in kept:
            known.setdefault(sample.own_id, set()).add(sample.position)
            known.setdefault(sample.mapped_id, set()).add(sample.position)
        listed = read_sample_list(selection, known)
        chosen = set(listed)
        if chosen.isdisjoint(known):
            raise no_overlap(str(path), ids, str(selection), listed)
        if absent := [name for name in listed if name not in known]:
            log.warning(
                "%d ids in %s are not in %s: %s.", len(absent), selection, path, some(absent)
            )
        kept = [sample for sample in kept if sample.own_id in chosen or sample.mapped_id in chosen]
        log.info("--samples keeps %d of the %d samples in %s.", len(kept), len(ids), path)
    unmatched = without_partner(mapping)
    return [sample for sample in kept if sample.own_id not in unmatched]
