"""The searchable tables of a run's discoveries."""

from dataclasses import dataclass

import pandas as pd

_TEXT = ("group_id", "phenotype_id", "variant_id", "chrom", "alleles")
_WHOLE = ("group_size", "pos", "tss_distance")
_HEADINGS = {
    "group_id": "Group",
    "group_size": "Members",
    "phenotype_id": "Gene",
    "variant_id": "Lead variant",
    "chrom": "Chrom",
    "pos": "Position",
    "alleles": "REF/ALT",
    "tss_distance": "To TSS",
    "af": "af",
    "slope": "slope",
    "b_gi": "b_gi",
    "pval_nominal": "pval_nominal",
    "pval_gi": "pval_gi",
    "pval_beta": "pval_beta",
    "qval": "qval",
}


@dataclass(frozen=True)
class Listing:
    name: str
    headings: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]


def listing(name: str, found: pd.DataFrame) -> Listing:
    """Strongest first, with those of the known columns that `found` has."""
    found = found.assign(alleles=found.ref.str.cat(found.alt, sep="/")).sort_values(
        ["pval_beta", "neg_log10_pval"], ascending=[True, False], kind="stable"
    )
    columns = [column for column in _HEADINGS if column in found]
    cells = [
        map(
            ("{}" if x in _TEXT else "{:.0f}" if x in _WHOLE else "{:.3g}").format,
            found[x].tolist(),
        )
        for x in columns
    ]
    return Listing(
        name,
        [_HEADINGS[column] for column in columns],
        [column not in _TEXT for column in columns],
        list(zip(*cells, strict=True)),
    )
