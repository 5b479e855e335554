"""Published eQTLs, in GTEx's layout or the eQTL Catalogue's, as text or Parquet.

A table of *leads* has a row for each gene, with its gene-level test. A table of *pairs* has none,
and may have hundreds of millions of rows, so a long one is gone through a piece at a time.
"""

import re
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.table import Table
from plainqtl.tables.text import DECOMPRESSION_ERRORS, damaged, is_parquet, open_decompressed
from plainqtl.tables.variant_columns import (
    as_pairs,
    find_pair_columns,
    names_pairs,
    sites_in_ids,
)

# What a table holds.
ALL_PAIRS = "all_pairs"
SIGNIFICANT_PAIRS = "significant_pairs"
SIGNIFICANT_GENES = "pairs_of_significant_genes"
LEADS = "leads"

_NUMBERS: dict[str, tuple[str, ...]] = {
    "slope": ("slope", "beta"),
    "slope_se": ("slope_se", "se"),
    "pval_nominal": ("pval_nominal", "pvalue"),
    "pval_beta": ("pval_beta", "p_beta"),
    "qval": ("qval_weighted", "qval"),
}
_OF_SIGNIFICANT_PAIRS: dict[str, tuple[str, ...]] = {"threshold": ("pval_nominal_threshold",)}
_PROBABILITIES = ("pval_nominal", "pval_beta", "qval")
_MISSING = ["", ".", "NA", "nan", "-nan", "NaN"]
_MOST_BYTES_HELD = 1 << 22
_PIECE_BYTES = 1 << 24
_PIECE_ROWS = 1 << 18
_FEWEST_LARGE = 0.02  # the share of p-values above ½, which is near a half among all pairs
_CONNECTED_COMPONENTS = re.compile(r"\.cc\.(tsv|parquet)")  # the Catalogue's fine-mapped genes


class PublishedTable:
    """Rows come as `PAIR_COLUMNS` and the numbers that the table has, under plainqtl's names.

    Slopes are of ALT. A row without a p-value or a slope is no test, and is passed over.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._table = Table(path)
        columns = find_pair_columns(self._table, _NUMBERS | _OF_SIGNIFICANT_PAIRS)
        if not names_pairs(columns) or not {"slope", "pval_nominal"} <= columns.keys():
            raise InputError(
                f"{path} is neither a run's folder nor a table in GTEx's layout (gene_id, "
                "variant_id, slope, pval_nominal) or the eQTL Catalogue's (molecular_trait_id, "
                f"variant, beta, pvalue). Its columns are {some(self._table.header, 12)}."
            )
        self._has_thresholds = columns.pop("threshold", None) is not None
        self._columns = columns
        self._has_leads = "qval" in columns or ("pval_beta" in columns and not self._has_thresholds)
        is_large = path.is_file() and path.stat().st_size > _MOST_BYTES_HELD
        self._is_long = is_large and not self._has_leads

    def heading(self, role: str) -> str:
        return self._table.header[self._columns[role]]

    @cached_property
    def holds(self) -> str:
        """The Catalogue's layout is the same for all pairs and for a selection of them."""
        if self._has_leads:
            return LEADS
        large_share = self.leads.n_large.sum() / self.leads.n_rows.sum()
        if self._has_thresholds or large_share < _FEWEST_LARGE:
            return SIGNIFICANT_PAIRS
        return SIGNIFICANT_GENES if _CONNECTED_COMPONENTS.search(self.path.name) else ALL_PAIRS

    @cached_property
    def leads(self) -> pd.DataFrame:
        """Each gene's best row, with how many it has (`n_rows`), and how many above ½."""
        if self._is_long:
            log.info("Going through %s for each gene's best pair.", self.path)
        bests = [_best_of_genes(piece) for piece in self._pieces() if len(piece)]
        if not bests:
            raise InputError(f"{self.path} has no row with both a slope and a p-value.")
        rows = self._as_pairs(pa.concat_tables(bests))
        counts = ["n_rows", "n_large"]
        rows[counts] = rows.groupby("phenotype_id")[counts].transform("sum")
        rows = rows.sort_values(["phenotype_id", "pval_nominal", "pos", "variant_id", "alt"])
        return rows.drop_duplicates("phenotype_id").reset_index(drop=True)

    def rows_near(
        self, genes: Collection[str], positions: np.ndarray, ids: Collection[str]
    ) -> pd.DataFrame:
        """The rows of these genes that have one of these positions or ids."""
        if self._is_long:
            log.info("Going through %s for the pairs of the others.", self.path)
        genes, ids = (pa.array(list(texts), pa.string()) for texts in (genes, ids))
        places = pa.array(positions).cast(pa.string())
        kept = []
        for piece in self._pieces():
            piece = piece.filter(pc.is_in(piece["phenotype_id"], genes))
            kept.append(piece.filter(_is_among(piece, places, ids)))
        # The Catalogue repeats a row for each of its variant's rs numbers.
        return self._as_pairs(pa.concat_tables(kept)).drop_duplicates(ignore_index=True)

    def _as_pairs(self, rows: pa.Table) -> pd.DataFrame:
        return as_pairs(rows.to_pandas(use_threads=False).set_index("line"), self._table)

    def _pieces(self) -> Iterator[pa.Table]:
        """The tests, with a column for each role, and their `line`."""
        passed_over = 0
        for piece in self._streamed() if self._is_long else [self._whole]:
            self._require_probabilities(piece)
            is_test = pc.and_(pc.is_finite(piece["slope"]), pc.is_finite(piece["pval_nominal"]))
            tests = piece.filter(is_test)
            passed_over += len(piece) - len(tests)
            yield tests
        if passed_over:
            log.warning_once(
                f"{passed_over:,} rows of {self.path} lack a slope or a p-value, and count as not "
                "tested."
            )

    @cached_property
    def _whole(self) -> pa.Table:
        texts = {role: at for role, at in self._columns.items() if role not in _NUMBERS}
        numbers = {role: at for role, at in self._columns.items() if role in _NUMBERS}
        read = self._table.read(list(texts.values()), list(numbers.values()))
        columns = [*read.texts, *read.numbers.T, read.lines]
        return pa.table(dict(zip([*texts, *numbers, "line"], columns, strict=True)))

    def _streamed(self) -> Iterator[pa.Table]:
        schema = pa.schema(
            (role, pa.float64() if role in _NUMBERS else pa.string()) for role in self._columns
        )
        batches = self._of_parquet() if is_parquet(self.path) else self._of_text(schema)
        done = self._table.header_line
        try:
            for batch in batches:
                piece = pa.table(batch.columns, names=schema.names).cast(schema)
                columns = [x.fill_null("") if x.type == pa.string() else x for x in piece.columns]
                lines = np.arange(done, done + len(piece)) + 1
                yield pa.table([*columns, lines], names=[*schema.names, "line"])
                done += len(piece)
        except DECOMPRESSION_ERRORS as error:
            raise damaged(self.path, error) from error
        except pa.ArrowInvalid as error:
            raise InputError(
                f"{self.path} cannot be read: {str(error)[:200]}. Give the table as it was "
                "published, with one header and a cell for each column."
            ) from error

    def _of_parquet(self) -> Iterator[pa.RecordBatch]:
        names = [self.heading(role) for role in self._columns]
        with pq.ParquetFile(self.path) as file:
            for batch in file.iter_batches(_PIECE_ROWS, columns=names, use_threads=False):
                yield batch.select(names)

    def _of_text(self, schema: pa.Schema) -> Iterator[pa.Table]:
        names = [str(column) for column in range(len(self._table.header))]
        kinds = {str(at): schema.field(role).type for role, at in self._columns.items()}
        convert = csv.ConvertOptions(
            column_types=kinds, include_columns=list(kinds), null_values=_MISSING
        )
        with open_decompressed(self.path) as file:
            for _ in range(self._table.header_line):
                file.readline()
            while text := file.read(_PIECE_BYTES) + file.readline(_PIECE_BYTES):
                yield csv.read_csv(
                    pa.BufferReader(text),
                    csv.ReadOptions(
                        column_names=names, use_threads=False, block_size=len(text) + 1
                    ),
                    csv.ParseOptions(delimiter=self._table.separator),
                    convert,
                )

    def _require_probabilities(self, piece: pa.Table) -> None:
        for role in set(_PROBABILITIES).intersection(self._columns):
            values, lines = piece[role].to_numpy(), piece["line"].to_numpy()
            require_probabilities(values, lines, self.heading(role), self._table)


def require_probabilities(
    values: np.ndarray, lines: np.ndarray, heading: str, table: Table
) -> None:
    if len(wrong := np.flatnonzero((values < 0) | (values > 1))):
        raise InputError(
            f"{table.place(lines[wrong[0]])}: {heading} is {values[wrong[0]]:g}. It must be from "
            "0 to 1, and not a logarithm."
        )


def _best_of_genes(piece: pa.Table) -> pa.Table:
    """The rows that have their gene's least p-value; the first of them has the gene's counts."""
    genes = piece["phenotype_id"].combine_chunks().dictionary_encode().indices.to_numpy()
    p = piece["pval_nominal"].to_numpy()
    least = np.ones(genes.max() + 1)
    np.minimum.at(least, genes, p)
    rows = np.flatnonzero(p == least[genes])
    is_first = ~pd.Index(genes[rows]).duplicated()
    best = piece.take(rows)
    for name, counts in (("n_rows", np.bincount(genes)), ("n_large", np.bincount(genes, p > 0.5))):
        best = best.append_column(name, pa.array(np.where(is_first, counts[genes[rows]], 0)))
    return best


def _is_among(piece: pa.Table, places: pa.Array, ids: pa.Array) -> np.ndarray:
    chosen = np.zeros(len(piece), bool)
    if "pos" in piece.column_names:
        is_plain = pc.ascii_is_decimal(piece["pos"]).to_numpy()  # others are read with more care
        chosen |= pc.is_in(piece["pos"], places).to_numpy() | ~is_plain
    if "variant_id" in piece.column_names:
        coded = piece["variant_id"].combine_chunks().dictionary_encode()
        marks = pc.is_in(coded.dictionary, ids).to_numpy(zero_copy_only=False)
        if "pos" not in piece.column_names:
            marks = marks | pc.is_in(sites_in_ids(coded.dictionary)["pos"], places).to_numpy()
        chosen |= marks[coded.indices.to_numpy()]
    return chosen
