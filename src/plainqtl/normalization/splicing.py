"""From the reads of LeafCutter's introns to each one's share of its cluster."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.chromosomes import canonical
from plainqtl.errors import InputError
from plainqtl.normalization.settings import NormalizeSettings
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import row_spans
from plainqtl.stats.transforms import rank_normal
from plainqtl.tables.annotation import without_copies
from plainqtl.tables.sites import Site
from plainqtl.tables.strands import UNKNOWN

# Both as in LeafCutter's own preparation of phenotypes.
_LEAST_COVERED = 0.6  # share of the samples in which the cluster has a read
_LEAST_SD = 0.005  # of an intron's share


def normalised_shares(
    reads: np.ndarray, totals: np.ndarray, limits: NormalizeSettings, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Which introns are kept, and their normal scores. `reads` is used up.

    No pseudocount is added: with one, a rare intron's share would follow its gene's expression.
    A sample without reads in the cluster gets the intron's mean score.
    """
    covered = (totals > 0).mean(axis=1) >= _LEAST_COVERED - 1e-9
    covered &= limits.is_often(totals >= limits.min_reads)
    kept = covered & limits.is_often(reads > 0)
    filled = 0
    for rows in row_spans(reads.shape):
        own = rows.start + np.flatnonzero(kept[rows])
        shares = reads[own] / np.where(totals[own] > 0, totals[own], np.nan)
        kept[own] = np.nanstd(shares, axis=1) >= _LEAST_SD
        scores = rank_normal(shares)
        reads[own] = np.where(np.isnan(scores), np.nanmean(scores, axis=1, keepdims=True), scores)
        filled += np.isnan(scores[kept[own]]).sum()
    log.info(
        f"Of {len(kept):,} introns, {np.sum(~covered):,} are in clusters with too few reads and "
        f"{np.sum(covered & ~kept):,} are seldom seen or barely vary; {kept.sum():,} are kept. "
        f"{filled:,} of their values have no reads in the cluster, and are set to the mean."
    )
    if not kept.any():
        raise InputError(f"{path}: no intron passes the filters. Lower --min-reads.")
    return kept, reads[kept]


def host_genes(
    introns: pd.DataFrame, annotation: dict[str, set[Site]], path: Path
) -> dict[str, Site]:
    """For each intron, the gene that holds its whole cluster, if just one on its strand does."""
    genes: dict[str, list[tuple[int, int, Site]]] = defaultdict(list)
    for name, sites in annotation.items():
        for site in without_copies(sites):
            if site.body and not site.fault:
                named = replace(site, symbol=site.symbol or name)
                genes[canonical(site.chrom)].append((*site.body, named))
    bodies = {chrom: np.array([gene[:2] for gene in own]).T for chrom, own in genes.items()}
    spans = {"chrom": "first", "start": "min", "end": "max", "strand": "first"}
    clusters = introns.groupby("cluster").agg(spans)
    hosts = {}
    for cluster, chrom, start, end, strand in clusters.itertuples():
        firsts, lasts = bodies.get(canonical(chrom), np.empty((2, 0)))
        # Its ends are the exons' own bases, or one off, by the release of LeafCutter.
        holders = np.flatnonzero((firsts <= start + 1) & (lasts >= end - 1))
        found = [genes[canonical(chrom)][row][2] for row in holders]
        found = [site for site in found if strand in (site.strand, UNKNOWN)]
        if len(found) == 1:
            hosts[cluster] = found[0]
    account = f"{len(hosts):,} of {len(clusters):,} clusters lie in exactly one gene of {path}"
    if len(hosts) < len(clusters) / 2:
        log.warning(f"Only {account}. Does it give gene bodies, on the reads' genome build?")
    else:
        log.info(f"{account}, and take its name.")
    pairs = zip(introns.phenotype_id, introns.cluster, strict=True)
    return {name: hosts[cluster] for name, cluster in pairs if cluster in hosts}
