"""Each gene's summary statistics with the LD matrix that matches them, for coloc and SuSiE."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.analyses.loci.locus import Locus
from plainqtl.exports.folder import ExportFolder
from plainqtl.exports.source import Source
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool, spans
from plainqtl.store.rows import to_table
from plainqtl.store.workspace import safe_name
from plainqtl.tables.tsv import as_text, bgzipped, joined

NOTES = {
    "effect_allele": "slope, z, af and the signs in the LD matrix all refer to alt",
    "variant_order": "the LD matrix has no header; its rows and columns are the sumstats' rows",
    "ld": "correlations of the dosages under the test's covariates, precision and kinship",
    "sdY": "the standard deviation of the gene's values after the transform, in slope's units",
    "N": "the number of samples; z has dof degrees of freedom",
}
_STATISTICS = """phenotype_id variant_id chrom pos ref alt af maf slope slope_se varbeta z
    pval_nominal"""
_CELLS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class _Entry:
    """A row of the index of loci."""

    phenotype_id: str
    chrom: str
    first_pos: int
    last_pos: int
    num_var: int
    N: int
    dof: int
    sdY: float
    qval: float
    sumstats_file: str
    ld_file: str
    gene_name: str | None


def write(source: Source, loci: Iterable[Locus], folder: ExportFolder, pool: Pool) -> None:
    index = folder.path("loci.tsv")
    entries = [_write_locus(source, locus, folder, pool) for locus in loci]
    index.write_bytes(as_text(to_table([entry for entry in entries if entry], _Entry)))


def _write_locus(source: Source, locus: Locus, folder: ExportFolder, pool: Pool) -> _Entry | None:
    gene, call = locus.gene.phenotype_id, locus.call
    pairs = source.columns(locus.pairs)
    pos = pairs.numbers("pos")
    distance = np.maximum(pairs.numbers("gene_start") - pos, pos - pairs.numbers("gene_end"))
    window = source.settings.window
    kept = np.flatnonzero(distance <= (np.inf if window is None else window))
    if not len(kept):
        log.warning("Gene %s has no variant within --window.", gene)
        return None

    table = pairs.select(_STATISTICS).take(kept)
    table = table.append_column("N", pa.repeat(call.n_samples, len(table)))
    table = table.append_column("sdY", pa.repeat(call.phenotype_sd, len(table)))
    statistics = folder.path(f"{safe_name(gene)}.sumstats.tsv")
    statistics.write_bytes(as_text(table))

    if source.settings.ld_format == "npy":
        ld = folder.path(f"{safe_name(gene)}.ld.npy")
        _write_npy(ld, locus.ld_factor(kept), pool)
    else:
        ld = folder.path(f"{safe_name(gene)}.ld.tsv.gz")
        _write_text(ld, locus.ld_factor(kept), pool)
    return _Entry(
        phenotype_id=gene,
        chrom=table["chrom"][0].as_py(),
        first_pos=pos[kept[0]],
        last_pos=pos[kept[-1]],
        num_var=len(kept),
        N=call.n_samples,
        dof=call.test.dof,
        sdY=call.phenotype_sd,
        qval=call.qval,
        sumstats_file=statistics.name,
        ld_file=ld.name,
        gene_name=source.run.header.genes.name_of(gene),
    )


def _blocks(factor: np.ndarray) -> list[slice]:
    """The matrix is never whole in memory."""
    return spans(len(factor), 1 + _CELLS_AT_ONCE // len(factor))


def _write_text(path: Path, factor: np.ndarray, pool: Pool) -> None:
    def text(rows: slice) -> bytes:
        block = (factor[rows] @ factor.T).round(6).astype(np.float32) + 0  # no negative zeros
        cells = pa.array(block.ravel()).cast(pa.string())
        offsets = np.arange(len(block) + 1) * len(factor)
        return joined(pc.binary_join(pa.ListArray.from_arrays(offsets, cells), "\t"))

    with bgzipped(path, b"", pool) as add:
        for rows in _blocks(factor):
            add(text, rows)


def _write_npy(path: Path, factor: np.ndarray, pool: Pool) -> None:
    with path.open("wb") as file:
        about = {"descr": "<f4", "fortran_order": False, "shape": (len(factor),) * 2}
        np.lib.format.write_array_header_1_0(file, about)
        file.writelines(
            pool.map(
                lambda rows: (factor[rows] @ factor.T).astype("<f4").tobytes(), _blocks(factor)
            )
        )
