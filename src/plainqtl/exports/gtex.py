"""The three tables of a tissue in GTEx's release 8."""

from contextlib import ExitStack

from plainqtl.exports.columns import Columns
from plainqtl.exports.folder import ExportFolder
from plainqtl.exports.source import Source
from plainqtl.runtime.pool import Pool
from plainqtl.tables.tsv import as_text, bgzipped, body, write_text

_GENES = """gene_id=phenotype_id gene_name=NA gene_chr=chrom gene_start gene_end strand num_var
    beta_shape1 beta_shape2 true_df pval_true_df variant_id=gtex_id tss_distance chr=chrom
    variant_pos=pos ref alt num_alt_per_site=NA rs_id_dbSNP151_GRCh38p7=rsid
    minor_allele_samples=ma_samples minor_allele_count=ma_count maf ref_factor pval_nominal slope
    slope_se pval_perm pval_beta qval pval_nominal_threshold log2_aFC=NA log2_aFC_lower=NA
    log2_aFC_upper=NA"""
_STATISTICS = "tss_distance ma_samples ma_count maf pval_nominal slope slope_se"
_ALL = f"gene_id=phenotype_id variant_id=gtex_id {_STATISTICS}"
_SIGNIFICANT = f"""variant_id=gtex_id gene_id=phenotype_id {_STATISTICS} pval_nominal_threshold
    min_pval_nominal pval_beta"""


def write(source: Source, folder: ExportFolder, pool: Pool) -> None:
    if source.settings.build:
        source.warn_if_alleles_may_be_swapped()
    groups = "group_id group_size" if source.grouped else ""
    genes = source.leads().select(f"{_GENES} {groups}")
    write_text(folder.path("egenes.txt.gz"), genes)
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


def _text(pairs: Columns, layout: str) -> bytes:
    return body((pairs if layout == _ALL else pairs.significant()).select(layout))
