"""Which GWAS row is which tested variant, and whether its effect is of ALT or of REF.

An A/T or C/G variant reads the same on both strands. Bayes factors do not depend on the sign, so it
counts in the posteriors in any case, and its strand matters only for the direction.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError
from plainqtl.tables.alleles import NO_BASE, allele_codes, complements

_MOST_ON_OTHER_STRAND = 0.01  # for a file to be trusted to have the run's strand throughout
_TELLING_FREQUENCY = 0.4  # a minor allele that is rarer in both studies shows the strand

_MOST_OPPOSED = 0.1  # for each that agrees; more, and the file's frequencies decide nothing
_SAME_FREQUENCY, _OTHER_FREQUENCY = 0.05, 0.4  # gaps between the two studies
COUNTED = (
    *("tested", "gwas", "matched", "flipped", "on_other_strand"),
    *("ambiguous", "unresolved", "at_their_positions"),
)


@dataclass(frozen=True)
class Alignment:
    """Each array has an entry for each variant that both studies have."""

    variants: np.ndarray  # among the window's
    rows: np.ndarray  # among the GWAS's
    signs: np.ndarray  # 1 if the effect is of ALT, −1 if of REF, and 0 if that is not known
    on_other_strand: np.ndarray
    ambiguous: np.ndarray
    agreement: (
        np.ndarray
    )  # 1 where the frequencies bear out a sure sign, and −1 where they oppose it


def align(variants: pa.RecordBatch, gwas: np.ndarray) -> Alignment:
    """Variants that could each be several rows, or the reverse, are left out."""
    own, rows = _same_positions(variants["pos"].to_numpy(), gwas["pos"])
    ref, alt = allele_codes(variants["ref"])[own], allele_codes(variants["alt"])[own]
    theirs, af = gwas[rows], variants["af"].to_numpy()[own]
    as_written = _signs(ref, alt, theirs["effect"], theirs["other"])
    complemented = _signs(complements(ref), complements(alt), theirs["effect"], theirs["other"])
    is_taken = np.isin(own, own[as_written != 0]) | np.isin(rows, rows[as_written != 0])
    on_other_strand = (complemented != 0) & ~is_taken
    signs = np.where(on_other_strand, complemented, as_written)
    ambiguous = complemented * as_written != 0

    is_indel = (complements(ref) == NO_BASE) | (complements(alt) == NO_BASE)
    by_frequency = _signs_by_frequency(af, theirs["frequency"])
    agreement = np.where(ambiguous | is_indel, 0, signs * by_frequency)
    trusts_frequencies = (agreement < 0).sum() <= _MOST_OPPOSED * (agreement > 0).sum()
    frequencies = theirs["frequency"] if trusts_frequencies else np.full(len(rows), np.nan)
    gaps = np.abs(af - np.where(signs > 0, frequencies, 1 - frequencies))
    has_other_ref = (signs * theirs["of_alt"] < 0) & ~(gaps < _SAME_FREQUENCY)
    signs[is_indel & (has_other_ref | (gaps > _OTHER_FREQUENCY))] = 0  # A>AT is not AT>A
    kept = np.flatnonzero(signs)
    kept = kept[_is_single(own[kept]) & _is_single(rows[kept])]

    if on_other_strand.sum() > _MOST_ON_OTHER_STRAND * (~ambiguous[kept]).sum():
        signs[ambiguous] = 0
    if trusts_frequencies:
        # Ancestry alone can explain a small gap, which then does not overrule the others' strand.
        in_doubt = (signs * by_frequency < 0) & (gaps <= _OTHER_FREQUENCY)
        is_told = ambiguous & (by_frequency != 0)
        signs = np.where(is_told, by_frequency * ~in_doubt, signs)
    columns = own, rows, signs, on_other_strand, ambiguous, agreement
    return Alignment(*(column[kept] for column in columns))


def _signs_by_frequency(of_alt: np.ndarray, of_effect: np.ndarray) -> np.ndarray:
    """0 where either is missing, or too near a half to tell."""
    ours, theirs = of_alt - 0.5, of_effect - 0.5
    is_telling = np.minimum(np.abs(ours), np.abs(theirs)) > 0.5 - _TELLING_FREQUENCY
    return np.where(is_telling, np.sign(ours * theirs), 0).astype(int)


def _same_positions(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of indices at which two ascending arrays are equal."""
    starts = np.searchsorted(theirs, ours)
    counts = np.searchsorted(theirs, ours, "right") - starts
    own = np.repeat(np.arange(len(ours)), counts)
    return own, np.arange(len(own)) - (np.cumsum(counts) - counts - starts)[own]


def _signs(ref: np.ndarray, alt: np.ndarray, effect: np.ndarray, other: np.ndarray) -> np.ndarray:
    of_alt = (effect == alt) & (other == ref)
    of_ref = (effect == ref) & (other == alt)
    return of_alt.astype(int) - of_ref


def _is_single(indices: np.ndarray) -> np.ndarray:
    return np.bincount(indices)[indices] == 1


def count(pos: np.ndarray, gwas: np.ndarray, alignment: Alignment, after: int) -> Counter[str]:
    """Of the variants beyond the position `after`, up to which other windows have counted."""
    is_new = pos > after
    theirs = gwas["pos"][gwas["pos"] > after]
    shared = is_new[alignment.variants]
    in_their_span = (theirs[0] <= pos) & (pos <= theirs[-1]) if len(theirs) else is_new[:0]
    marks = {
        "tested": is_new,
        "in_their_span": in_their_span,
        "matched": shared,
        "flipped": shared & (alignment.signs < 0),
        "on_other_strand": shared & alignment.on_other_strand,
        "ambiguous": shared & alignment.ambiguous,
        "agreeing": shared & (alignment.agreement > 0),
        "opposed": shared & (alignment.agreement < 0),
        "unresolved": shared & (alignment.signs == 0),
        "at_their_positions": np.isin(pos, theirs),
        "beside_their_positions": np.isin(pos - 1, theirs) | np.isin(pos + 1, theirs),
    }
    return Counter(
        {name: int(marked.sum()) for name, marked in marks.items()} | {"gwas": len(theirs)}
    )


def could_match(tally: Counter[str]) -> int:
    """The variants of whichever study has fewer, where both have any."""
    return min(tally["gwas"], tally["in_their_span"]) or min(tally["gwas"], tally["tested"])


def require_overlap(tally: Counter[str], least: float) -> None:
    if lack := lack_of_overlap(tally, least):
        raise InputError(lack)


def lack_of_overlap(tally: Counter[str], least: float) -> str | None:
    """In words, with its likely cause."""
    possible, matched = could_match(tally), tally["matched"]
    if matched and matched >= least * possible:
        return None
    if not possible:
        return (
            "The GWAS has no variant in the window of any of these genes. It may cover other "
            "regions, or be on another genome build."
        )
    if tally["at_their_positions"] > possible / 2:
        cause = "The positions agree and the alleles do not. Are both real alleles, not 1/2 or I/D?"
    elif tally["beside_their_positions"] > possible / 2:
        cause = "The positions differ by one base, so the GWAS probably counts them from 0."
    else:
        cause = (
            "Most likely it is on another genome build than the run's genotypes: lift it over, or "
            "fetch it on their build. If both are sparse arrays, give a lower --min-overlap."
        )
    return f"The GWAS shares too few variants with the run: {matched:,} of {possible:,}. {cause}"
