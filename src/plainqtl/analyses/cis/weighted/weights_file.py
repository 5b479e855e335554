"""The user's own weights for variants, from `--prior FILE`."""

from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.chromosomes import match_chromosomes
from plainqtl.errors import InputError, some
from plainqtl.limits import MOST_WEIGHTS
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.tables.positions import not_a_position, read_position
from plainqtl.tables.table import Columns, Table, repeated
from plainqtl.variants.batch import Variants

# Within these bounds, the null's float32 sums neither vanish nor overflow.
_LEAST_WEIGHT, _GREATEST_WEIGHT = 1e-12, 1e12
_SMALL_WEIGHT = 0.1
_OF_GENES = {"phenotype_id", "gene_id", "gene", "group_id"}
_SYNONYMS = {"chr": "chrom", "chromosome": "chrom", "position": "pos"}


class VariantWeights:
    """By `variant_id`; or else by `chrom` and `pos`, with `ref` and `alt` if the file has both."""

    def __init__(self, path: Path, contigs: list[str]) -> None:
        table = Table(path, most_rows=MOST_WEIGHTS)
        names = [name.lower().lstrip("#") for name in table.header]
        names = [_SYNONYMS.get(name, name) for name in names]
        self._keys = _choose_keys(names, table)
        columns = table.read([names.index(key) for key in self._keys], [names.index("weight")])
        rows = pd.DataFrame(dict(zip(self._keys, columns.texts, strict=True)))
        rows["weight"] = _checked_weights(columns, table)
        if "pos" in rows:
            rows["pos"] = _positions(rows.pos, columns, table)
        _require_names(rows, self._keys[0], columns, table)
        rows = _each_once(_in_either_order(rows), self._keys, columns, table)
        if 0 < rows.weight.max() < _SMALL_WEIGHT:
            log.warning(
                f"Every weight in {path} is below {_SMALL_WEIGHT}, and a variant that it does not "
                "list weighs 1. Unless it lists them all, scale it so that a usual variant has 1."
            )
        hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy()
        self.identity = digest(np.sort(hashes))
        if "chrom" in rows:
            rows = _on_contigs(rows, contigs, path)
            rows = _each_once(rows, self._keys, columns, table)
        self._weights = rows.weight.to_numpy()
        self._index = pd.Index(pd.util.hash_pandas_object(rows[self._keys], index=False))
        self._index.get_indexer(self._index[:1])  # builds its hash table before threads share it
        log.info(f"Prior: {len(rows):,} weights from {path}, by {', '.join(self._keys)}.")

    def of(self, variants: Variants, contig: str) -> np.ndarray:
        """NaN for the variants that are not listed."""
        keys = pd.DataFrame(
            {key: variants.table[key].to_pylist() for key in self._keys if key != "chrom"}
        )
        keys = _in_either_order(keys.assign(chrom=contig))
        rows = self._index.get_indexer(pd.util.hash_pandas_object(keys[self._keys], index=False))
        return np.where(rows >= 0, self._weights[rows], np.nan)


def _choose_keys(names: list[str], table: Table) -> list[str]:
    keys = ["variant_id"]
    if "variant_id" not in names:
        keys = ["chrom", "pos", "ref", "alt"] if {"ref", "alt"} <= set(names) else ["chrom", "pos"]
    if not {*keys, "weight"} <= set(names):
        raise InputError(
            f"{table.path} needs a header with variant_id and weight, or with chrom, pos and "
            f"weight. It has {some(table.header)}."
        )
    of_genes = sorted(_OF_GENES.intersection(names))
    if of_genes:
        raise InputError(
            f"{table.path} has a column {of_genes[0]}, but a variant has one weight for all genes. "
            "Remove that column, if this is what you want."
        )
    twice = [name for name in repeated(names) if name in (*keys, "weight")]
    if twice:
        raise InputError(f"{table.path} has more than one column {twice[0]}. Keep one.")
    return keys


def _require_names(rows: pd.DataFrame, key: str, columns: Columns, table: Table) -> None:
    empty = np.flatnonzero(rows[key] == "")
    if len(empty):
        raise InputError(f"{table.place(columns.lines[empty[0]])}: the {key} is empty.")


def _in_either_order(rows: pd.DataFrame) -> pd.DataFrame:
    """A weight belongs to a variant whichever of its alleles is called REF."""
    if "ref" not in rows:
        return rows
    alleles = np.column_stack([rows.ref.str.upper(), rows.alt.str.upper()])
    alleles.sort(axis=1)
    return rows.assign(ref=alleles[:, 0], alt=alleles[:, 1])


def _checked_weights(columns: Columns, table: Table) -> np.ndarray:
    weights = columns.numbers[:, 0]
    wrong = np.flatnonzero(~((weights >= 0) & (weights <= _GREATEST_WEIGHT)))
    if len(wrong):
        found = "is missing" if np.isnan(weights[wrong[0]]) else f"is {weights[wrong[0]]:g}"
        raise InputError(
            f"{table.place(columns.lines[wrong[0]])}: the weight {found}. It must be from 0 to "
            f"{_GREATEST_WEIGHT:g}. A variant that is left out weighs 1."
        )
    return np.where(weights > 0, np.maximum(weights, _LEAST_WEIGHT), 0.0)


def _positions(cells: pd.Series, columns: Columns, table: Table) -> np.ndarray:
    positions = [read_position(cell) for cell in cells]
    if None in positions:
        row = positions.index(None)
        raise InputError(f"{table.place(columns.lines[row])}: {not_a_position(cells[row])}")
    return np.array(positions, np.int64)


def _each_once(rows: pd.DataFrame, keys: list[str], columns: Columns, table: Table) -> pd.DataFrame:
    rows = rows.drop_duplicates()
    clashes = rows[rows.duplicated(keys)]
    if len(clashes):
        name = " ".join(map(str, clashes[keys].iloc[0]))
        raise InputError(
            f"{table.place(columns.lines[clashes.index[0]])}: {name} has another weight above. "
            "Give each variant one."
        )
    return rows


def _on_contigs(rows: pd.DataFrame, contigs: list[str], path: Path) -> pd.DataFrame:
    """With the genotypes' spelling. A job may have the genotypes of only some chromosomes."""
    spelling = match_chromosomes(rows.chrom.unique(), contigs)
    if not spelling:
        log.info(f"{path} has no weight on {some(contigs)}, but on {some(rows.chrom.unique())}.")
        return rows
    rows = rows.assign(chrom=rows.chrom.map(spelling))
    return rows[rows.chrom.notna()]
