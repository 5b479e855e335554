"""The two files of a PredictDB model, as S-PrediXcan reads them."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from plainqtl.chromosomes import with_prefix
from plainqtl.stats import qvalue
from plainqtl.store.signatures import contains, starts_with
from plainqtl.tables import bgzf
from plainqtl.version import __version__

DATABASE, COVARIANCE_FILE = "predictdb.db", "predictdb.txt.gz"
_MARK = "Made by plainqtl"
_HEADER = b"GENE RSID1 RSID2 VALUE\n"
SIGNATURES = {DATABASE: contains(_MARK.encode()), COVARIANCE_FILE: starts_with(_HEADER)}


def _word(text: str) -> str:
    """The covariances are split at white space."""
    return re.sub(r"\s", "_", text)


def write_database(
    path: Path, genes: pd.DataFrame, weights: pd.DataFrame, build: str | None
) -> None:
    places = zip(weights.chrom, weights.pos, weights.ref, weights.alt, strict=True)
    ending = f"_{build}" if build else ""
    of_variants = {
        "gene": weights.phenotype_id.map(_word),
        "rsid": weights.variant_id.map(_word),
        "varID": [
            f"{with_prefix(chrom)}_{pos}_{ref}_{alt}{ending}" for chrom, pos, ref, alt in places
        ],
        "ref_allele": weights.ref,
        "eff_allele": weights.alt,
        "weight": weights.weight,
    }
    pvalues = genes.cv_pval.to_numpy(float)
    of_genes = {
        "gene": genes.phenotype_id.map(_word),
        "genename": genes.gene_name.where(genes.gene_name.notna(), genes.phenotype_id),
        "gene_type": None,
        "n.snps.in.model": genes.n_variants,
        "pred.perf.R2": genes.cv_r2,
        "pred.perf.pval": pvalues,
        "pred.perf.qval": pvalues if np.isnan(pvalues).all() else qvalue.qvalues(pvalues, 1.0),
    }
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = OFF")  # nobody sees the file until it is whole
        pd.DataFrame(of_variants).to_sql("weights", database, index=False)
        pd.DataFrame(of_genes)[genes.n_variants > 0].to_sql("extra", database, index=False)
        pd.DataFrame({"source": [f"{_MARK} {__version__}"]}).to_sql("about", database, index=False)
        for table, column in (("weights", "gene"), ("weights", "rsid"), ("extra", "gene")):
            database.execute(f"CREATE INDEX {table}_{column} ON {table} ({column})")
        database.commit()


def write_covariances(path: Path, covariances: pa.Table, weights: pd.DataFrame) -> None:
    rows_of = weights.groupby("phenotype_id").indices
    ids = np.array([_word(name) for name in weights.variant_id], object)

    def texts() -> Iterator[bytes]:
        yield _HEADER
        for gene, values in zip(*covariances.columns, strict=True):
            own = ids[rows_of.get(gene.as_py(), [])]
            first, second = np.triu_indices(len(own))
            name = _word(gene.as_py())
            entries = zip(own[first], own[second], values.as_py(), strict=True)
            yield "".join(f"{name} {a} {b} {value:.7g}\n" for a, b, value in entries).encode()

    bgzf.write_blocks(path, map(bgzf.compress, texts()))
