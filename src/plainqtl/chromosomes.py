"""The one place where chromosome names are spelt and compared."""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

_PLINK_CODES = {"23": "X", "24": "Y", "26": "MT"}
_PLINK_PAR_CODE = "25"
_LAST_PLINK_CODE = 26
_PARS = ("PAR1", "XY", "PAR2")  # PLINK's names for the pseudo-autosomal ends of X; XY is both
_HAPLOID_IN_SOME = {"X", "Y", "Z", "W", "MT"}
_SPELLINGS = {"M": "MT"} | {name: name for name in ("X", "Y", "MT", *_PARS)}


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
    return _SPELLINGS.get(bare.upper(), bare)


def may_be_haploid(name: str) -> bool:
    """Whether the name is that of a sex chromosome or the mitochondrion, in PLINK's codes too."""
    bare = canonical(name)
    return bare in _HAPLOID_IN_SOME or bare in _PLINK_CODES


def may_be_both_pars(name: str) -> bool:
    return canonical(name) in ("XY", _PLINK_PAR_CODE)


def _has_many_autosomes(names: Iterable[str]) -> bool:
    return any(bare.isdecimal() and int(bare) > _LAST_PLINK_CODE for bare in names)


def plink_letters(chromosomes: Iterable[str], contigs: Collection[str]) -> dict[str, str]:
    """The letters of those contigs of the genotypes that are PLINK's human codes, 23 to 26.

    There are none if the contigs, or the expression's chromosomes, show that such numbers are real.
    """
    expressed = set(map(canonical, chromosomes))
    genotyped = set(map(canonical, contigs))
    if _has_many_autosomes(expressed | genotyped) or "X" in genotyped:
        return {}
    if _PLINK_PAR_CODE in expressed or {"23", "X"} <= expressed:
        return {}
    letters = _PLINK_CODES | {_PLINK_PAR_CODE: "XY"}
    return {name: letters[canonical(name)] for name in contigs if canonical(name) in letters}


def with_letter(name: str, letters: dict[str, str]) -> str:
    """chrX for chr23, if `plink_letters` gave that for the canonical name."""
    letter = letters.get(canonical(name))
    return name.removesuffix(without_prefix(name)) + letter if letter else name


def autosomes(chromosomes: Iterable[str], contigs: Collection[str]) -> list[str]:
    """Those among the genotypes' contigs. `chromosomes` are the expression's."""
    letters = plink_letters(chromosomes, contigs)
    others = {*_HAPLOID_IN_SOME, *_PARS}
    # X_random, and the like, belongs to X.
    return [x for x in contigs if x not in letters and canonical(x).split("_")[0] not in others]


def pseudo_autosomal(chromosomes: Collection[str], contigs: Collection[str]) -> list[str]:
    """The contigs into which PLINK moved the ends of X, unless they have genes of their own."""
    expressed = set(map(canonical, chromosomes))
    genotyped = set(map(canonical, contigs))
    letters = plink_letters(chromosomes, contigs)
    # Genes on 23 alone, with genotypes on 23, 24 and 25, may well be a zebrafish's.
    if "X" not in expressed and "22" not in expressed and "24" in genotyped:
        letters = {}
    return [
        name
        for name in contigs
        if letters.get(name, canonical(name)) in _PARS and canonical(name) not in expressed
    ]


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
    if _has_many_autosomes({*taken, *by_name}):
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
