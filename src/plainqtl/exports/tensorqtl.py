"""The files of tensorQTL's cis, cis_nominal and cis_independent modes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from plainqtl.analyses.independent.analysis import INDEPENDENT
from plainqtl.analyses.interaction.records import INTERACTION_GENES, INTERACTION_PAIRS
from plainqtl.exports.folder import ExportFolder
from plainqtl.exports.source import Source
from plainqtl.runtime.pool import Pool
from plainqtl.store.workspace import safe_name
from plainqtl.tables.tsv import write_text

_LEAD = """phenotype_id num_var beta_shape1 beta_shape2 true_df pval_true_df variant_id
    start_distance end_distance ma_samples ma_count af pval_nominal slope slope_se pval_perm
    pval_beta"""
_MAIN = "pval_nominal slope slope_se"
_OF_GENE = "pval_nominal_threshold min_pval_nominal pval_beta"
_TERMS = "pval_g b_g b_g_se pval_i b_i b_i_se pval_gi b_gi b_gi_se"
_ROWS_PER_GROUP = 1 << 19


def write(source: Source, folder: ExportFolder, pool: Pool) -> None:
    groups = "group_id group_size" if source.grouped else ""
    leads = source.leads().select(f"{_LEAD} {groups} qval pval_nominal_threshold")
    write_text(folder.path("cis_qtl.txt.gz"), leads)
    source.run.warn_of_unmerged(INDEPENDENT, "call-independent")
    signals = source.further(INDEPENDENT)
    if signals is not None:
        by_group = not signals["group_id"].null_count
        layout = f"{_LEAD} {groups if by_group else ''} rank"
        write_text(folder.path("cis_independent_qtl.txt.gz"), signals.select(layout))
    _write_pairs(source, folder)
    _write_interactions(source, folder)


def _labels(source: Source, with_group: bool = False) -> str:
    group = "group_id" if with_group else ""
    end = "end_distance" if source.intervals else ""
    return f"phenotype_id {group} variant_id start_distance {end} af=af32 ma_samples ma_count"


def _write_pairs(source: Source, folder: ExportFolder) -> None:
    nominal = f"{_labels(source)} {_MAIN}"
    significant = f"{_labels(source, source.grouped)} {_MAIN} {_OF_GENE}"
    everything = not source.settings.significant_only
    empty = source.no_pairs()
    with _parquet(folder.path("cis_qtl.signif_pairs.parquet"), empty.select(significant)) as keep:
        for chrom, batches in source.chromosomes():
            with ExitStack() as stack:
                if everything:
                    path = folder.path(f"cis_qtl_pairs.{safe_name(chrom)}.parquet")
                    add = stack.enter_context(_parquet(path, empty.select(nominal)))
                for pairs, _ in batches:
                    keep(pairs.significant().select(significant))
                    if everything:
                        add(pairs.select(nominal))


def _write_interactions(source: Source, folder: ExportFolder) -> None:
    top = source.further(INTERACTION_GENES)
    if top is None:
        return
    layout = f"{_labels(source)} {_TERMS}"
    path = folder.path("interaction.cis_qtl_top_assoc.txt.gz")
    write_text(path, top.select(f"{layout} pval_beta qval"))
    if source.settings.significant_only:
        return
    example = source.no_pairs(INTERACTION_PAIRS).select(layout)
    for chrom, batches in source.chromosomes(INTERACTION_PAIRS, INTERACTION_GENES):
        path = folder.path(f"interaction.cis_qtl_pairs.{safe_name(chrom)}.parquet")
        with _parquet(path, example) as add:
            for pairs, _ in batches:
                add(pairs.select(layout))


@contextmanager
def _parquet(path: Path, example: pa.Table) -> Iterator[Callable[[pa.Table], None]]:
    """Gives `add(table)`, which gathers small tables into row groups."""
    held = [example]
    options = {"use_dictionary": ["phenotype_id", "variant_id"], "write_statistics": False}
    with pq.ParquetWriter(path, example.schema, **options) as writer:

        def add(table: pa.Table) -> None:
            held.append(table)
            if sum(map(len, held)) >= _ROWS_PER_GROUP:
                writer.write_table(pa.concat_tables(held))
                del held[1:]

        yield add
        writer.write_table(pa.concat_tables(held))
