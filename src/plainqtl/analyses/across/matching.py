"""Which of a study's rows is the pair that is wanted, and whether its slope counts the same allele.

No allele is ever taken for its complement. Two cases cannot be settled by themselves, and go by
what the plain SNPs from the same `source` show:

    A/T and C/G variants   are aligned as written, unless some SNPs are on the other strand
    A>AT against AT>A      are two variants, unless their ids agree or some SNPs are swapped too
"""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa

from plainqtl.analyses.across import records
from plainqtl.analyses.protocol import TESTED
from plainqtl.chromosomes import match_chromosomes
from plainqtl.runtime.log import log
from plainqtl.tables.alleles import NO_BASE, allele_codes, complements
from plainqtl.tables.variant_columns import NO_POSITION, is_only_a_place

_STRAY_SHARE = 0.01  # of the plain SNPs; more than this is the way of the whole study
# From the best match to the worst.
_RELATIONS = np.array(
    [records.SAME, records.SWAPPED, records.UNCHECKED, records.OTHER_STRAND, records.OTHER_ALLELES]
)
_SAME, _SWAPPED, _UNCHECKED, _OTHER_STRAND, _OTHER_ALLELES = range(len(_RELATIONS))
_DOUBTS = {
    records.OTHER_STRAND: "have the alleles of the other strand",
    records.UNKNOWN_STRAND: "are A/T or C/G, whose strand is then unknown",
    records.REVERSED_INDEL: "are indels with REF and ALT reversed, which may be other variants",
    records.OTHER_ALLELES: "have other alleles",
    records.SEVERAL_VARIANTS: "could be any of several variants",
    records.SEVERAL_GENES: "could be of any of several genes",
}


def match(wanted: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """For each wanted pair, the held row with its alleles aligned, or nulls; and its `status`.

    Both have `PAIR_COLUMNS`, with the same gene ids, and are indexed from 0. The result also has
    `alleles`, and marks the pairs that have `moved` and those that are `two_faced` (A/T or C/G).
    """
    links = _best_links(wanted, held)
    links["status"] = _statuses(links, wanted.source.to_numpy()[links.own])
    tested = links[links.status == TESTED]
    found = held.iloc[tested.row].set_index(tested.own.to_numpy())
    swapped = (tested.relation == _SWAPPED).to_numpy()
    found = found.assign(
        ref=found.ref.mask(swapped, found.alt),
        alt=found.alt.mask(swapped, found.ref),
        slope=found.slope.mask(swapped, -found.slope),
        alleles=_RELATIONS[tested.relation],
    )
    if "af" in found:
        found["af"] = found.af.mask(swapped, 1 - found.af)
    found = found.reindex(wanted.index)
    for mark in ("moved", "two_faced"):
        found[mark] = wanted.index.isin(tested.own[tested[mark]])
    status = links.set_index("own").status.reindex(wanted.index, fill_value=records.NO_VARIANT)
    return found.assign(status=status.astype(object))


def _best_links(wanted: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """A wanted pair (`own`), and the held `row` at its place or with its id that fits it best."""
    spelling = match_chromosomes(wanted.chrom.unique(), held.chrom.unique())
    ours = wanted.assign(own=wanted.index, chrom=wanted.chrom.map(lambda x: spelling.get(x, x)))
    theirs = held.assign(row=held.index)
    by_place = _joined(ours[ours.pos != NO_POSITION], theirs, ["phenotype_id", "chrom", "pos"])
    by_id = _joined(ours[ours.variant_id != ""], theirs, ["phenotype_id", "variant_id"])
    links = by_place.assign(same_place=1).merge(by_id.assign(same_id=1), how="outer")
    links[["same_place", "same_id"]] = links[["same_place", "same_id"]].notna()
    ours, theirs = wanted.iloc[links.own], held.iloc[links.row]
    are_placed = (ours.pos.to_numpy() != NO_POSITION) & (theirs.pos.to_numpy() != NO_POSITION)
    links = links.assign(moved=are_placed & ~links.same_place, **_compare_alleles(ours, theirs))

    ids = pa.array(ours.variant_id.tolist(), pa.string())
    links["same_name"] = links.same_id & ~is_only_a_place(ids)

    # The alleles count first, then the place, and then the id.
    keys = [links.relation, ~links.same_place, ~links.same_id]
    links["misfit"] = links.groupby(keys).ngroup()
    links = links[links.misfit == links.groupby("own").misfit.transform("min")]
    return links.assign(tied=links.own.duplicated(keep=False)).drop_duplicates("own")


def _joined(ours: pd.DataFrame, theirs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    if ours.empty or theirs.empty:
        return pd.DataFrame({"own": [], "row": []}, dtype=int)
    return ours[[*keys, "own"]].merge(theirs[[*keys, "row"]], on=keys)[["own", "row"]]


def _compare_alleles(ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, np.ndarray]:
    ref, alt, their_ref, their_alt = (
        allele_codes(pa.array(alleles.tolist(), pa.string()))
        for alleles in (ours.ref, ours.alt, theirs.ref, theirs.alt)
    )

    def are(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first == their_ref) & (second == their_alt)

    other_ref, other_alt = complements(ref), complements(alt)
    relations = {
        _UNCHECKED: (ours.ref == "").to_numpy() | (theirs.ref == "").to_numpy(),
        _SAME: are(ref, alt),
        _SWAPPED: are(alt, ref),
        _OTHER_STRAND: are(other_ref, other_alt) | are(other_alt, other_ref),
    }
    return {
        "relation": np.select(list(relations.values()), list(relations), _OTHER_ALLELES),
        "two_faced": other_ref == alt,
        "is_snp": (other_ref != NO_BASE) & (other_alt != NO_BASE),
        "is_indel": ours.ref.map(len).to_numpy() != ours.alt.map(len).to_numpy(),
    }


def _statuses(links: pd.DataFrame, sources: np.ndarray) -> np.ndarray:
    relation = links.relation
    is_telling = relation.isin([_SAME, _SWAPPED, _OTHER_STRAND]) & links.is_snp & ~links.two_faced

    def is_usual(kind: int) -> pd.Series:
        count = (is_telling & (relation == kind)).groupby(sources).transform("sum")
        return count > _STRAY_SHARE * is_telling.groupby(sources).transform("sum")

    may_be_swapped = links.same_name | is_usual(_SWAPPED)
    causes = {
        records.OTHER_ALLELES: relation == _OTHER_ALLELES,
        records.OTHER_STRAND: relation == _OTHER_STRAND,
        records.SEVERAL_VARIANTS: links.tied,
        records.UNKNOWN_STRAND: links.two_faced & is_usual(_OTHER_STRAND),
        records.REVERSED_INDEL: links.is_indel & (relation == _SWAPPED) & ~may_be_swapped,
    }
    return np.select([cause.to_numpy(bool) for cause in causes.values()], list(causes), TESTED)


def warn_of_doubts(name: str, found: pd.DataFrame) -> None:
    """Of all that `match` left out, or had to assume, in one study."""
    counts = Counter(found.status.tolist())
    doubts = [f"{counts[status]:,} {text}" for status, text in _DOUBTS.items() if counts[status]]
    if doubts:
        log.warning(f"In {name}, some pairs get no slope: {'; '.join(doubts)}.")
    if count := (found.two_faced & (found.alleles == records.SWAPPED)).sum():
        log.warning(
            f"In {name}, {count:,} pairs have an A/T or C/G variant with its alleles in the other "
            "order. No other variant shows another strand, so they were taken as swapped. If the "
            "strands do differ, their signs are wrong."
        )
    if count := found.moved.sum():
        log.warning(
            f"In {name}, {count:,} pairs were found by the variant's id, at another position. "
            "Is it on another genome build?"
        )
