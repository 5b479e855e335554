"""The eQTL Catalogue's tables: all pairs by position, bgzipped and indexed, and the leads."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from plainqtl.exports.folder import ExportFolder
from plainqtl.exports.source import Batch, Source
from plainqtl.runtime.pool import Pool, spans
from plainqtl.tables.bgzf import TBI_REACH
from plainqtl.tables.tsv import as_text, bgzipped, joined, lines, write_text

_ALL = """molecular_trait_id=phenotype_id chromosome=bare_chrom position=pos ref alt
    variant=catalogue_id ma_samples maf pvalue=pval_nominal beta=slope se=slope_se type ac an r2=NA
    molecular_trait_object_id=group_id gene_id=group_id median_tpm=NA rsid"""
_PERMUTED = """molecular_trait_object_id=group_id molecular_trait_id=phenotype_id
    n_traits=group_size n_variants=num_var variant=catalogue_id chromosome=bare_chrom position=pos
    pvalue=pval_nominal beta=slope p_perm=pval_perm p_beta=pval_beta"""
_LINES_AT_ONCE = 1 << 16

Lines = tuple[np.ndarray, pa.Array, float]  # positions, their lines, and the batch's bound


def write(source: Source, folder: ExportFolder, pool: Pool) -> None:
    import pysam

    source.run.warn_if_alleles_may_be_swapped()
    write_text(folder.path("permuted.tsv.gz"), source.leads().select(_PERMUTED))
    only, last = source.settings.significant_only, 0
    name = "significant.tsv.gz" if only else "all.tsv.gz"
    path = folder.path(name)

    def as_lines(batch: Batch) -> Lines:
        pairs = batch[0].significant() if only else batch[0]
        return pairs.numbers("pos"), lines(pairs.select(_ALL)), batch[1]

    with bgzipped(path, as_text(source.no_pairs().select(_ALL)), pool) as add:
        for _, batches in source.chromosomes():
            for pos, rows in _by_position(pool.map(as_lines, batches)):
                add(joined, rows)
                last = max(last, pos)
    long = last >= TBI_REACH
    index = folder.path(f"{name}.{'csi' if long else 'tbi'}")
    # No line starts with a tab, so no gene is taken for a comment, as one that starts with # would.
    pysam.tabix_index(
        str(path), force=True, seq_col=1, start_col=2, end_col=2, line_skip=1, meta_char="\t",
        index=str(index), csi=long,
    )  # fmt: skip


def _by_position(batches: Iterable[Lines]) -> Iterator[tuple[int, pa.Array]]:
    """Sorted runs of lines, each with its last position. Only overlapping windows are held."""
    pos, held = np.empty(0, np.int32), pa.array([], pa.large_string())
    for new_pos, new_lines, bound in batches:
        pos = np.concatenate([pos, new_pos])
        held = pa.concat_arrays([held, new_lines.cast(pa.large_string())])
        ready = np.flatnonzero(pos < bound)
        ready = ready[np.argsort(pos[ready], kind="stable")]
        for span in spans(len(ready), _LINES_AT_ONCE):
            yield int(pos[ready[span][-1]]), held.take(ready[span]).cast(pa.string())
        pos, held = pos[pos >= bound], held.filter(pos >= bound)
