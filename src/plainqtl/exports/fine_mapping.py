"""Each gene's summary statistics with the LD matrix that matches them, for coloc and SuSiE."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.analyses.loci.locus import Locus
from plainqtl.exports.folder import ExportFolder, file_name
from plainqtl.exports.source import Source
from plainqtl.exports.text import as_text, bgzipped, joined
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool, spans

NOTES = {
    "effect_allele": "slope, z, af and the signs in the LD matrix all refer to alt",
    "variant_order": "the LD matrix has no header; its rows and columns are the sumstats' rows",
    "ld": "correlations of the dosages under the covariates and precision that the test used",
    "sdY": "the standard deviation of the gene's values after the transform, in slope's units",
    "N": "the number of samples; z has dof degrees of freedom",
}
_STATISTICS = """phenotype_id variant_id chrom pos ref alt af maf slope slope_se varbeta z
    pval_nominal"""
_INDEX = pa.schema(
    [
        *((name, pa.string()) for name in ("phenotype_id", "chrom")),
        *((name, pa.int64()) for name in ("first_pos", "last_pos", "num_var", "N", "dof")),
        *((name, pa.float64()) for name in ("sdY", "qval")),
        *((name, pa.string()) for name in ("sumstats_file", "ld_file")),
    ]
)
_CELLS_AT_ONCE = 1 << 20


def write(source: Source, loci: Iterable[Locus], folder: ExportFolder, pool: Pool) -> None:
    index, rows, window = folder.path("loci.tsv"), [], source.settings.window
    as_npy = source.settings.ld_format == "npy"
    for locus in loci:
        gene, pairs = locus.gene, source.columns(locus.pairs)
        pos, name = pairs.numbers("pos"), file_name(gene["phenotype_id"])
        outside = np.maximum(pairs.numbers("gene_start") - pos, pos - pairs.numbers("gene_end"))
        kept = np.flatnonzero(outside <= (np.inf if window is None else window))
        if not len(kept):
            log.warning("Gene %s has no variant within --window.", gene["phenotype_id"])
            continue
        about = {"N": gene["n_samples"], "sdY": gene["phenotype_sd"]}
        table = pairs.select(_STATISTICS).take(kept)
        for column, value in about.items():
            table = table.append_column(column, pa.repeat(value, len(table)))
        statistics = folder.path(f"{name}.sumstats.tsv")
        statistics.write_bytes(as_text(table))
        ld = folder.path(f"{name}.ld.{'npy' if as_npy else 'tsv.gz'}")
        (_write_npy if as_npy else _write_text)(ld, locus.ld_factor()[kept], pool)
        about |= {"first_pos": pos[kept[0]], "last_pos": pos[kept[-1]], "num_var": len(kept)}
        rows.append(gene | about | {"sumstats_file": statistics.name, "ld_file": ld.name})
    index.write_bytes(as_text(pa.Table.from_pylist(rows, _INDEX)))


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
