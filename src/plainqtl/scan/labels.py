"""The columns that say which gene and which variant a row of results is about."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from plainqtl.fitting.genes import Genes
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.window import WindowVariants

_COPIED = ("n_called", "af", "ma_samples", "ma_count")


@dataclass(frozen=True)
class Variant:
    """A variant, as seen from one gene."""

    variant_id: str
    chrom: str
    pos: int
    ref: str
    alt: str
    start_distance: int
    n_called: int
    af: float
    ma_samples: int
    ma_count: int


@dataclass(frozen=True)
class Labels:
    """For the genes of one contig."""

    genes: Genes
    contig: str

    def variant(self, gene: int, window: WindowVariants, index: int) -> Variant:
        block, row = window.locate(index)
        (columns,) = block.variants.table.slice(row, 1).to_pylist()
        distance = columns["pos"] - int(self.genes.first_base[gene])
        return Variant(chrom=self.contig, start_distance=distance, **columns)

    def columns(
        self, windows: dict[int, WindowVariants], kept: Sequence[np.ndarray] | None = None
    ) -> dict[str, pa.Array]:
        """`phenotype_id` and a `Variant`, for all variants of these genes or for those `kept`.

        All but the distance are dictionary-encoded, so that a variant is written once for all
        the genes that it is near.
        """
        table, places = _joined_blocks(list(windows.values()))
        if kept is not None:
            places = [place[rows] for place, rows in zip(places, kept, strict=True)]
        sizes = [len(place) for place in places]
        rows = np.concatenate(places)
        if kept is None:
            first = int(rows.min())
            table = table[first : int(rows.max()) + 1]
            rows -= first
        else:
            is_used = np.bincount(rows, minlength=len(table)) > 0
            table = table.filter(is_used)
            rows = (np.cumsum(is_used, dtype=np.int32) - 1)[rows]

        genes = list(windows)
        gene_of_row = np.repeat(np.arange(len(genes), dtype=np.int32), sizes)
        distances = table["pos"].to_numpy().take(rows)
        distances -= np.repeat(self.genes.first_base[genes].astype(np.int32), sizes)
        columns = {
            "phenotype_id": _coded(gene_of_row, pa.array(self.genes.ids[genes], pa.string())),
            "variant_id": _pick(table["variant_id"], rows),
            "chrom": _coded(np.zeros(len(rows), np.int8), pa.array([self.contig])),
            "pos": _coded(rows, table["pos"]),
            "ref": _pick(table["ref"], rows),
            "alt": _pick(table["alt"], rows),
            "start_distance": pa.array(distances),
        }
        return columns | {name: _coded(rows, table[name]) for name in _COPIED}


def _joined_blocks(windows: list[WindowVariants]) -> tuple[pa.RecordBatch, list[np.ndarray]]:
    """The variants of all blocks that the windows touch, and each window's rows among them."""
    tops: dict[ScanBlock, int] = {}
    total = 0
    places = []
    for window in windows:
        pieces = []
        for stretch in window.stretches:
            if stretch.block not in tops:
                tops[stretch.block] = total
                total += len(stretch.block.variants)
            first = tops[stretch.block] + stretch.rows.start
            pieces.append(np.arange(first, first + len(stretch), dtype=np.int32))
        places.append(np.concatenate(pieces))
    return pa.concat_batches([block.variants.table for block in tops]), places


def _coded(codes: np.ndarray, dictionary: pa.Array) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes, dictionary, safe=False)


def _pick(strings: pa.Array, rows: np.ndarray) -> pa.Array:
    encoded = strings.dictionary_encode()
    if len(encoded.dictionary) == len(strings):
        return _coded(rows, strings)
    return _coded(encoded.indices.to_numpy().take(rows), encoded.dictionary)
