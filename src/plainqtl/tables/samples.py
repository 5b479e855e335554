"""The one place where samples are named, selected and joined."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.table import Table, is_row_numbers, repeated

_GTEX_SAMPLE = re.compile(r"(GTEX-[A-Z0-9]+)-\d{4}\S*-SM-\w+")
ID_HEADINGS = re.compile(r"#?(x|v1|[fi]id|ids?|(sample|donor|subj(ect)?|samp)s?[ _.]?(id)?)", re.I)


@dataclass(frozen=True)
class Joined:
    """The samples that every source has, sorted by id, and an account of the others."""

    samples: list[str]
    record: dict[str, Any]


def join_samples(sources: dict[str, Sequence[str]], quietly: bool = False) -> Joined:
    """Intersect the ids of the named sources. The first is the expression."""
    (first, ids), *others = sources.items()
    shared = set(ids)
    for name, other in others:
        if shared.isdisjoint(other):
            against = first if set(ids).isdisjoint(other) else "the other inputs together"
            raise no_overlap(against, sorted(shared), name, other)
        shared &= set(other)
    left_out = {name: sorted(set(other) - shared) for name, other in sources.items()}
    for name, lost in left_out.items():
        if lost and not quietly:
            say = log.warning if name == first else log.info
            hint = "".join(
                near_match(lost, left_out[other]) for other, _ in others if name == first
            )
            say(
                "%d of the %d samples in %s are not in every input and are left out: %s.%s",
                len(lost), len(sources[name]), name, some(lost), hint,
            )  # fmt: skip
    record = {
        "matched": len(shared),
        "in_file": {name: len(other) for name, other in sources.items()},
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


def near_match(ids: Sequence[str], others: Sequence[str]) -> str:
    """A sentence on how some of `ids` almost equal some of `others`, or nothing."""

    def same(name: str) -> list[str]:
        return [name]

    def punctuation(name: str) -> list[str]:
        return [re.sub(r"[\W_]", ".", name)]

    def prefixes(name: str) -> list[str]:
        return [name[: cut.start()] for cut in re.finditer(r"[-_.]", name)]

    ids, others = sorted(set(ids) - set(others)), sorted(set(others) - set(ids))
    Forms = Callable[[str], list[str]]
    rules: list[tuple[str, Forms, Forms]] = [
        ("'-' has been turned to '.' or '_', as R does", punctuation, punctuation),
        ("one has an X prefix, as R adds", lambda x: punctuation(x.removeprefix("X")), punctuation),
        ("they differ in case", lambda x: [x.lower()], lambda x: [x.lower()]),
        ("leading zeros have been lost", lambda x: [x.lstrip("0")], same),
        ("one is PLINK's FID_IID", lambda x: [x[len(p) + 1 :] for p in prefixes(x)], same),
        ("one is a sample id that extends a donor id", prefixes, same),
    ]
    for cause, forms, other_forms in rules:
        for first, second in ((ids, others), (others, ids)):
            known = {form: name for name in second for form in other_forms(name)}
            for name in first:
                if found := next((known[form] for form in forms(name) if form in known), None):
                    return (
                        f" Near match: {name} and {found}; {cause}. "
                        "Rename them, or give --sample-map."
                    )
    return ""


def read_sample_list(path: Path, known: Sequence[str]) -> list[str]:
    """The ids in a list, or in whichever column of a table (such as FID and IID) holds them."""
    _, cells = Table(path, headed=False).cells()
    column = np.argmax([len(set(known).intersection(column)) for column in cells.T])
    ids = list(dict.fromkeys(cells[:, column]))
    return ids[1:] if ids[0] not in known and ID_HEADINGS.fullmatch(ids[0]) else ids


def read_mapping(path: Path, known: Sequence[str], what: str) -> dict[str, str]:
    """A two-column table, with or without a header, from the `known` ids to their partners."""
    table = Table(path, headed=False)
    lines, cells = table.cells()
    if cells.shape[1] == 3 and (is_row_numbers(cells[:, 0]) or is_row_numbers(cells[1:, 0])):
        cells = cells[:, 1:]
    if cells.shape[1] != 2:
        raise InputError(f"{path} has {cells.shape[1]} column(s). It must have two: {what}.")
    wanted = set(known)
    source = int(wanted.isdisjoint(cells[:, 0]) and not wanted.isdisjoint(cells[:, 1]))
    mapping: dict[str, str] = {}
    for line, key, value in zip(lines, cells[:, source], cells[:, 1 - source], strict=True):
        if key in wanted and (not value or mapping.setdefault(key, value) != value):
            raise InputError(f"{table.place(line)}: {key} needs exactly one partner ({what}).")
    if not mapping:
        raise InputError(
            f"{path} names none of the ids in the expression ({some(known, 3)}); it has "
            f"{some(cells[:, source], 3)}.{near_match(known, list(cells[:, source]))}"
        )
    return mapping


def read_sample_map(path: Path | None, known: Sequence[str]) -> dict[str, str]:
    return read_mapping(path, known, "sample id and genotype id") if path else {}


def gtex_donors(ids: Sequence[str]) -> dict[str, str]:
    """GTEX-1117F-0226-SM-5GZZ7 → GTEX-1117F, for the ids of that form."""
    return {name: match[1] for name in ids if (match := _GTEX_SAMPLE.fullmatch(name))}


def name_samples(
    ids: Sequence[str], mapping: dict[str, str], selection: Path | None, path: Path
) -> dict[str, int]:
    """The position in `ids` of each sample kept, under its mapped id.

    The selection may list samples under either of their names.
    """
    pairs = [(index, name, mapping.get(name, name)) for index, name in enumerate(ids)]
    if selection:
        known = {name for _, *names in pairs for name in names}
        listed = read_sample_list(selection, sorted(known))
        chosen = set(listed)
        if known.isdisjoint(chosen):
            raise no_overlap(str(path), ids, str(selection), listed)
        if absent := [name for name in listed if name not in known]:
            log.warning(
                "%d ids in %s are not in %s: %s.", len(absent), selection, path, some(absent)
            )
        pairs = [pair for pair in pairs if not chosen.isdisjoint(pair[1:])]
        log.info("--samples keeps %d of the %d samples in %s.", len(pairs), len(ids), path)
    if twice := repeated([new for _, _, new in pairs]):
        olds = [old for _, old, new in pairs if new == twice[0]]
        raise InputError(
            f"{path}: samples {some(olds)} all belong to {twice[0]}. An analysis takes one sample "
            "per person: choose with --samples or --sample-map."
        )
    return {new: index for index, _, new in pairs}
