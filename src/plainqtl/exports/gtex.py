"""The three tables of a tissue in GTEx's release 8."""

from contextlib import ExitStack

import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.analyses.fold_change.records import FOLD_CHANGES
from plainqtl.exports.columns import Columns
from plainqtl.exports.folder import ExportFolder
from plainqtl.exports.source import Source
from plainqtl.runtime.pool import Pool
from plainqtl.store.rows import to_table
from plainqtl.tables.tsv import as_text, bgzipped, body, write_text

_GENES = """gene_id=phenotype_id gene_name gene_chr=chrom gene_start=body_start
    gene_end=body_end strand num_var
    beta_shape1 beta_shape2 true_df pval_true_df variant_id=gtex_id tss_distance chr=chrom
    variant_pos=pos ref alt num_alt_per_site=NA rs_id_dbSNP151_GRCh38p7=rsid
    minor_allele_samples=ma_samples minor_allele_count=ma_count maf ref_factor pval_nominal slope
    slope_se pval_perm pval_beta qval pval_nominal_threshold"""
_FOLD_CHANGES = {"log2_aFC": "log2_afc", "log2_aFC_lower": "log2_afc_lower",
                 "log2_aFC_upper": "log2_afc_upper"}  # fmt: skip
_STATISTICS = "tss_distance ma_samples ma_count maf pval_nominal slope slope_se"
_ALL = f"gene_id=phenotype_id variant_id=gtex_id {_STATISTICS}"
_SIGNIFICANT = f"""variant_id=gtex_id gene_id=phenotype_id {_STATISTICS} pval_nominal_threshold
    min_pval_nominal pval_beta"""


def write(source: Source, folder: ExportFolder, pool: Pool) -> None:
    if source.settings.build:
        source.run.warn_if_alleles_may_be_swapped()
    write_text(folder.path("egenes.txt.gz"), _genes(source))
    files = {"signif_variant_gene_pairs.txt.gz": _SIGNIFICANT}
    if not source.settings.significant_only:
        files["allpairs.txt.gz"] = _ALL
    with ExitStack() as stack:
        writers = {
            layout: stack.enter_context(
                bgzipped(folder.path(name), as_text(source.no_pairs().select(layout)), pool)
            )
            for name, layout in files.items()
        }
        for _, batches in source.chromosomes():
            for pairs, _ in batches:
                for layout, add in writers.items():
                    add(_text, pairs, layout)


def _genes(source: Source) -> pa.Table:
    leads, run = source.leads(), source.run
    genes = leads.select(_GENES)
    run.warn_of_unmerged(FOLD_CHANGES, "fold-change")
    changes = run.table(FOLD_CHANGES) if run.has(FOLD_CHANGES) else to_table([], FOLD_CHANGES.row)
    rows = pc.index_in(leads["phenotype_id"], changes["phenotype_id"])
    for theirs, ours in _FOLD_CHANGES.items():
        genes = genes.append_column(theirs, changes[ours].take(rows))
    for name in ("group_id", "group_size") if source.grouped else ():
        genes = genes.append_column(name, leads[name])
    return genes


def _text(pairs: Columns, layout: str) -> bytes:
    return body((pairs if layout == _ALL else pairs.significant()).select(layout))
