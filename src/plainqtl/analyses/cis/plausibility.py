"""Warn where the findings are not those of a sound study, however well the null is calibrated."""

import numpy as np
import pandas as pd
from scipy import special

from plainqtl.fitting.fit import FitHeader
from plainqtl.fitting.people import count_people
from plainqtl.runtime.log import log
from plainqtl.stats.significance import is_significant

NEAR = 100_000  # bases from the gene
_FDR = 0.05  # whatever the run's, so that a strict --fdr raises no alarm
# A study that is at least this large finds eQTLs for more than a few of its genes.
_LARGE_PEOPLE = 70  # GTEx's smallest tissues
_LARGE_GENES = 100
_LARGE_VALUES = 20_000  # people x genes
_FEW = 2  # eGenes, and this share of the genes besides:
_FEW_SHARE = 0.003
_LEAST_NEAR = 0.4  # of the leads; about twice as many are usual
_SURE = 0.001
_LEAST_EFFECTIVE_TESTS = 20  # with fewer in a window, as in a cross, a lead can lie anywhere


def warn_about_findings(tested: pd.DataFrame, header: FitHeader) -> None:
    """`tested` has the tested genes' results. A group counts once, by its best member."""
    rows = pd.Index(header.genes.ids).get_indexer(tested.phenotype_id)
    before = header.genes.first_base[rows] - tested.pos
    after = tested.pos - header.genes.last_base[rows]
    tested = tested.assign(group=header.genes.group_codes[rows], away=np.maximum(before, after))
    _warn_of_no_egenes(tested, header)
    _warn_of_scattered_leads(tested)


def _warn_of_no_egenes(tested: pd.DataFrame, header: FitHeader) -> None:
    by_either = np.fmin(tested.qval, tested.qval_weighted.astype(float))
    found = tested.group[is_significant(by_either, _FDR)].nunique()
    _warn_if_few(found, tested.group.nunique(), f"a QTL by either test at FDR {_FDR:g}", header)


def warn_of_no_markers(found: int, searched: int, window: int, header: FitHeader) -> None:
    """For `check-samples`, which knows only the strong eQTLs."""
    _warn_if_few(found, searched, f"a strong QTL within {window:,} bases", header)


def _warn_if_few(found: int, count: int, finding: str, header: FitHeader) -> None:
    people = count_people(header.donors, header.kinship)
    if people < _LARGE_PEOPLE or count < _LARGE_GENES or people * count < _LARGE_VALUES:
        return
    if found > _FEW + _FEW_SHARE * count:
        return
    what = "groups" if header.genes.grouped else "genes"
    log.warning(
        f"Next to no eGenes: {found:,} of {count:,} {what} have {finding}, where {people:,} "
        "donors should show many. Most likely the samples' labels do not match between expression "
        "and genotypes: --sample-map mends that. Or genes and variants are on different genome "
        "builds, or the expression was already adjusted: give --expression unadjusted values, "
        "with positions on the genotypes' build."
    )


def _warn_of_scattered_leads(tested: pd.DataFrame) -> None:
    """By the best variant alone: the weighted test would favour the genes whose leads are near."""
    egenes = tested[is_significant(tested.qval, _FDR)].sort_values("pval_beta", kind="stable")
    resolved = egenes[egenes.beta_shape2.astype(float) >= _LEAST_EFFECTIVE_TESTS]
    leads = resolved.drop_duplicates("group").drop_duplicates(["chrom", "pos"])
    near = int((leads.away <= NEAR).sum())
    if not len(leads) or special.bdtr(near, len(leads), _LEAST_NEAR) >= _SURE:
        return
    log.warning(
        f"Leads do not gather at the TSS: only {near:,} of {len(leads):,} are within "
        f"{NEAR // 1000} kb of their gene, where most should be. Most likely genes and variants "
        "are on different genome builds: give --expression positions on the genotypes' build, as "
        "`plainqtl normalize --genes` writes them from that build's GTF. Or the eGenes are false, "
        "from ancestry that --genotype-pcs would cover."
    )
