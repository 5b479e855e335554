"""The one place where chromosome names are spelt and compared."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

_PLINK_CODES = {"23": "X", "24": "Y", "26": "MT"}
_NOT_AUTOSOMES = {"X", "Y", "XY", "MT", "PAR1", "PAR2"}


def without_prefix(name: str) -> str:
    """1 for chr1."""
    return re.sub(r"^chr(?=.)", "", name, flags=re.I)


def with_prefix(name: str) -> str:
    """chr1 for 1, and for Chr1."""
    return "chr" + without_prefix(name)


def canonical(name: str) -> str:
    """The spelling shared by chr1, Chr01 and 1, or by chrM and MT."""
    bare = without_prefix(name)
    if bare.isdecimal():
        return str(int(bare))
    return {"M": "MT", "MT": "MT", "X": "X", "Y": "Y"}.get(bare.upper(), bare)


def is_autosome(name: str) -> bool:
    return canonical(name) not in _NOT_AUTOSOMES


def natural_key(name: str) -> tuple[int, int, str]:
    """Sorts 2 before 10, and numbers before names."""
    bare = canonical(name)
    return (0, int(bare), "") if bare.isdecimal() else (1, 0, bare)


def match_chromosomes(wanted: Iterable[str], offered: Iterable[str]) -> dict[str, str]:
    """For each wanted name that has one, the offered name of the same chromosome.

    23 means X only when neither has a partner of its own name, and no chromosome has a number
    past PLINK's human codes: cattle have a real chromosome 23.
    """
    by_name = {canonical(name): name for name in offered}
    names = {name: canonical(name) for name in wanted}
    aliases = _PLINK_CODES | {letter: code for code, letter in _PLINK_CODES.items()}
    taken = set(names.values())
    if any(bare.isdecimal() and int(bare) > 26 for bare in (*taken, *by_name)):
        aliases = {}
    matches = {}
    for name, bare in names.items():
        if bare in by_name:
            matches[name] = by_name[bare]
        elif (alias := aliases.get(bare)) in by_name and alias not in taken:
            matches[name] = by_name[alias]
    return matches


def chromosome_codes(genes: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Each gene's index into the naturally sorted, canonical chromosome names."""
    spelled = {name: canonical(name) for name in genes.chrom.unique()}
    names = sorted(set(spelled.values()), key=natural_key)
    code = {name: index for index, name in enumerate(names)}
    return np.array([code[spelled[name]] for name in genes.chrom], np.int64), names
