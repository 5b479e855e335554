"""Take each study's eGenes, each with one variant, to the other studies."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from plainqtl.analyses.across.matching import warn_of_doubts
from plainqtl.analyses.across.records import UNCHECKED, Replication
from plainqtl.analyses.across.studies import Study
from plainqtl.analyses.protocol import TESTED
from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.stats.qvalue import estimate_pi1
from plainqtl.tables import published
from plainqtl.tables.variant_columns import PAIR_COLUMNS

NOMINAL = 0.05
HOLDINGS = {
    published.ALL_PAIRS: "all pairs",
    published.SIGNIFICANT_PAIRS: "only significant pairs",
    published.SIGNIFICANT_GENES: "only significant genes",
    published.LEADS: "only each gene's best pair",
}
_FEW_PAIRS = 50  # π₁ is then uncertain by up to ±0.3
_FEWEST_CORRELATED = 3
_FOUND = ["slope", "slope_se", "pval_nominal", "status", "alleles"]


@dataclass(frozen=True)
class Outcome:
    """Of one study's eGenes in one other."""

    row: Replication
    pairs: pd.DataFrame  # the columns of a `ReplicatedPair`


def replications(studies: dict[str, Study], fdr: float, pool: Pool) -> Iterator[Outcome]:
    """By replication study, each of which is read once for the eGenes of all the others."""
    leads = [study.egenes(fdr, pool).assign(source=name) for name, study in studies.items()]
    if not any(map(len, leads)):
        raise InputError(f"There is no eGene to replicate in {some(studies)} at --fdr {fdr:g}.")
    egenes = pd.concat([own for own in leads if len(own)])
    for name, study in studies.items():
        wanted = egenes[egenes.source != name].reset_index(drop=True)
        found = study.find(wanted, pool)
        _warn_of_study(name, study, found)
        pairs = pd.concat([wanted[PAIR_COLUMNS], found[_FOUND]], axis=1).assign(
            discovery=wanted.source,
            replication=name,
            discovery_slope=wanted.slope,
            discovery_pval=wanted.pval_nominal,
        )
        rows_of = pairs.groupby("discovery").indices
        for other in (x for x in studies if x != name):
            own = pairs.iloc[rows_of.get(other, [])]
            yield Outcome(_summarise(own, other, name, studies), own)


def _summarise(
    pairs: pd.DataFrame, discovery: str, replication: str, studies: dict[str, Study]
) -> Replication:
    tested = pairs[pairs.status == TESTED]
    p = tested.pval_nominal.to_numpy(float)
    first, second = tested.discovery_slope.to_numpy(float), tested.slope.to_numpy(float)
    agrees = first * second > 0
    is_nominal = p < NOMINAL
    row = Replication(
        discovery=discovery,
        replication=replication,
        n_pairs=len(tested),
        n_egenes=len(pairs),
        n_nominal=int(is_nominal.sum()),
        same_sign_nominal=float(agrees[is_nominal].mean()) if is_nominal.any() else None,
        shared_donors=_shared_donors(studies[discovery], studies[replication]),
        replication_holds=studies[replication].holds,
    )
    if not len(tested) or row.replication_holds != published.ALL_PAIRS:
        return row
    pi1, lower, upper = estimate_pi1(p)
    varies = len(tested) >= _FEWEST_CORRELATED and np.ptp(first) and np.ptp(second)
    return replace(
        row,
        pi1=pi1,
        pi1_lower=lower,
        pi1_upper=upper,
        same_sign=float(agrees.mean()),
        slope_correlation=float(np.corrcoef(first, second)[0, 1]) if varies else None,
    )


def _shared_donors(first: Study, second: Study) -> int | None:
    if first.donors is None or second.donors is None:
        return None
    return len(first.donors & second.donors)


def _warn_of_study(name: str, study: Study, found: pd.DataFrame) -> None:
    warn_of_doubts(name, found)
    if study.holds != published.ALL_PAIRS:
        log.warning(
            f"{name} holds {HOLDINGS[study.holds]}, so the pairs that failed in it are missing. "
            "Its eGenes are taken to the others, but pi1 and same_sign in it would be far too "
            "high, and are left empty. For those, give its table of all pairs."
        )
    if count := (found.alleles == UNCHECKED).sum():
        log.warning(
            f"{count:,} pairs were found in {name} by an id, and a table gives no alleles for it. "
            "Their signs hold only if both studies count the same allele. `export --format gtex` "
            "writes the alleles when it is given --build."
        )


def warn_of_shared_donors(studies: dict[str, Study]) -> None:
    counts = {(a, b): _shared_donors(studies[a], studies[b]) for a, b in combinations(studies, 2)}
    if shared := [f"{a} and {b} ({count:,})" for (a, b), count in counts.items() if count]:
        log.warning(
            f"By their ids, these runs share donors: {some(shared, 3)}. What is chance in one is "
            "then partly repeated in the other, which inflates pi1 and the agreement of signs."
        )


def check_overlap(rows: list[Replication], statuses: Counter[str]) -> None:
    """`statuses` counts the pairs that were looked for in studies that hold all of theirs."""
    causes = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    advice = "Do the studies have the same gene ids, and the same genome build?"
    if len(statuses) and TESTED not in statuses:
        raise InputError(f"No eGene's pair was tested in another study ({causes}). {advice}")
    rows = [row for row in rows if row.replication_holds == published.ALL_PAIRS]
    if sparse := [_title(row) for row in rows if row.n_pairs < row.n_egenes / 2]:
        log.warning(
            f"Fewer than half of the eGenes' pairs were tested, for {some(sparse, 3)}. Over all "
            f"studies: {causes}. {advice}"
        )
    if few := [f"{_title(row)} ({row.n_pairs})" for row in rows if row.n_pairs < _FEW_PAIRS]:
        log.warning(
            f"With fewer than {_FEW_PAIRS} pairs, pi1 says little: {some(few, 3)}. Quote its "
            "interval, pi1_lower to pi1_upper."
        )


def _title(row: Replication) -> str:
    return f"{row.discovery} in {row.replication}"
