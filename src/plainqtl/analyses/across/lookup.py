"""Chosen pairs from several runs, with the same allele counted in all."""

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa

from plainqtl.analyses.across import records
from plainqtl.analyses.across.matching import warn_of_doubts
from plainqtl.analyses.across.studies import RunStudy
from plainqtl.analyses.protocol import TESTED
from plainqtl.errors import some
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.tables.variant_columns import NO_POSITION

_SITE = ["chrom", "pos", "ref", "alt"]
_FILE = ""  # the `source` of the alleles that the user gave; a run's is its name


def look_up(asked: pd.DataFrame, runs: dict[str, RunStudy], pool: Pool) -> Iterator[pa.Table]:
    """Each run's rows, in the order of those asked for."""
    genes = _gene_ids(asked.phenotype_id, runs)
    wanted = _completed(asked.assign(source=_FILE), genes, runs, pool)
    is_blank = (asked.variant_id == "") & (asked.pos == NO_POSITION)
    for name, run in runs.items():
        found = run.find(wanted.assign(phenotype_id=genes[name]), pool)
        found.loc[is_blank & (found.status == records.NO_VARIANT), "status"] = (
            records.NO_VARIANT_ASKED
        )
        warn_of_doubts(name, found)
        _log_statuses(name, found.status)
        for column in ("variant_id", *_SITE):
            found[column] = found[column].where(found.status == TESTED, wanted[column])
        rows = found.assign(run=name, asked_gene=asked.phenotype_id, asked_variant=asked.variant_id)
        yield records.as_table(rows, records.LOOKUP)


def _gene_ids(asked: pd.Series, runs: dict[str, RunStudy]) -> dict[str, pd.Series]:
    """What to ask each run for. A gene's name that only one run knows is good for all."""
    meant = {name: run.genes_called(asked.tolist()) for name, run in runs.items()}
    known: dict[str, str] = {}
    for own in meant.values():
        known = {gene: ids[0] for gene, ids in own.items() if len(ids) == 1} | known
    if unknown := [x for x in asked.unique() if not any(own[x] for own in meant.values())]:
        examples = some(next(iter(runs.values())).statuses, 2)
        log.warning(f"No run has these genes: {some(unknown)}. The first run has {examples}.")
    return {
        name: asked.map({gene: gene if ids else known.get(gene, gene) for gene, ids in own.items()})
        for name, own in meant.items()
    }


def _completed(
    wanted: pd.DataFrame, genes: dict[str, pd.Series], runs: dict[str, RunStudy], pool: Pool
) -> pd.DataFrame:
    """Where the file gives no position or no alleles, those of the first run that has the pair."""
    for name, run in runs.items():
        is_open = (wanted.ref == "") | (wanted.pos == NO_POSITION)
        if not is_open.any():
            break
        open_pairs = wanted.assign(phenotype_id=genes[name])[is_open].reset_index(drop=True)
        found = run.find(open_pairs, pool)
        is_tested = found.status == TESTED
        # What one pair shows of its variant holds for the same variant with another gene.
        keys = ["variant_id", *_SITE]
        sites = found[_SITE].assign(source=open_pairs.source.where(open_pairs.ref != "", name))
        sites = sites.set_index(pd.MultiIndex.from_frame(open_pairs[keys]))[is_tested.to_numpy()]
        sites = sites.astype({"pos": "int64"})[~sites.index.duplicated()]
        rows = sites.index.get_indexer(pd.MultiIndex.from_frame(wanted[keys]))
        for column in sites:
            wanted.loc[rows >= 0, column] = sites[column].to_numpy()[rows[rows >= 0]]
    return wanted


def _log_statuses(name: str, status: pd.Series) -> None:
    counts = status.value_counts()
    text = ", ".join(f"{count:,} {cause}" for cause, count in counts.items())
    if TESTED in counts:
        log.info("%s: %s.", name, text)
    else:
        log.warning(
            f"{name} tested none of the pairs ({text}). Do the gene ids, the variant ids and the "
            "genome build agree with the run's?"
        )
