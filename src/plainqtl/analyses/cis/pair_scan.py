"""Every gene-variant pair, and each gene's lead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.fitting.fit import Fit
from plainqtl.scan.association import Association, Sums, Window, block_sums
from plainqtl.scan.sweep import ScanBlock, Stretch
from plainqtl.scan.targets import Target
from plainqtl.stats.plain_t import many_tails


@dataclass(frozen=True)
class PairBatch:
    """The pairs of some genes, gene after gene; and a row for each of those that have any."""

    pairs: pa.Table | None
    leads: list[dict[str, Any]]


class PairLabels:
    """Builds the columns that say which gene and variant a row is about."""

    def __init__(self, fit: Fit, contig: str) -> None:
        self.ids, self.tss = fit.genes.phenotype_id.to_numpy(), fit.tss
        self.sd, self._start = fit.genes.phenotype_sd.to_numpy(), fit.genes.start.to_numpy()
        self._contig = pa.array([contig])

    def columns(
        self, windows: dict[int, Window], kept: Sequence[np.ndarray] | None = None
    ) -> dict[str, pa.Array]:
        """For the `windows` of these genes, or for the variants `kept` in each.

        Text is dictionary-encoded, which Parquet writes without touching the strings.
        """
        tops: dict[ScanBlock, int] = {}
        places, total = [], 0
        for window in windows.values():
            for block in (s.block for s in window.stretches if s.block not in tops):
                tops[block], total = total, total + len(block.variants)
            spans = ((tops[s.block], s.rows) for s in window.stretches)
            places.append(np.concatenate([np.arange(t + r.start, t + r.stop) for t, r in spans]))
        if kept is not None:
            places = [place[rows] for place, rows in zip(places, kept, strict=True)]
        rows, sizes = np.concatenate(places), [len(place) for place in places]
        first = int(rows.min(initial=total))
        table = pa.concat_batches([block.variants.table for block in tops])
        table, rows = table[first : int(rows.max(initial=0)) + 1], rows - first
        genes, numbers = list(windows), np.arange(len(windows), dtype=np.int32)
        pos = table["pos"].to_numpy()[rows]
        return {
            "phenotype_id": _coded(
                np.repeat(numbers, sizes), pa.array(self.ids[genes], pa.string())
            ),
            "variant_id": _pick(table["variant_id"], rows),
            "chrom": _coded(np.zeros(len(rows), np.int32), self._contig),
            "pos": pa.array(pos),
            "ref": _pick(table["ref"], rows),
            "alt": _pick(table["alt"], rows),
            "start_distance": pa.array(
                pos - np.repeat(self._start[genes] + 1, sizes).astype(np.int32)
            ),
        } | {
            name: pa.array(table[name].to_numpy()[rows])
            for name in ("n_called", "af", "ma_samples", "ma_count")
        }


def _coded(codes: np.ndarray, dictionary: pa.Array) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes, dictionary, safe=False)


def _pick(strings: pa.Array, rows: np.ndarray) -> pa.Array:
    encoded = strings.dictionary_encode()
    return _coded(encoded.indices.to_numpy()[rows], encoded.dictionary)


def lead_rows(pairs: pa.Table, sizes: Sequence[int], leads: Sequence[int]) -> list[dict[str, Any]]:
    """The lead pair of each gene, with its `num_var`."""
    rows = pairs.take(np.cumsum(sizes) - sizes + leads).to_pylist()
    return [row | {"num_var": size} for row, size in zip(rows, sizes, strict=True)]


class PairScan:
    batch = 96

    def __init__(self, labels: PairLabels, targets: Sequence[Target]) -> None:
        self._labels, self._targets = labels, targets

    def on_block(self, block: ScanBlock) -> Sums:
        return block_sums(block, self._targets)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> PairBatch:
        tested, results = {}, []
        for index, stretches in windows.items():
            if stretches:
                target = self._targets[index]
                tested[target.gene] = Window(stretches, self._labels.tss[target.gene])
                if tests := Association(tested[target.gene], target, index).test():
                    results.append((tests, self._labels.sd[target.gene]))
        if not results:
            return PairBatch(None, [])
        columns = self._labels.columns(tested) | {
            "slope": np.concatenate([t.slope * sd for t, sd in results], dtype=np.float32),
            "slope_se": np.concatenate([t.slope_se * sd for t, sd in results], dtype=np.float32),
            "pval_nominal": np.concatenate([many_tails(t.t2, t.dof) for t, _ in results]),
        }
        pairs = pa.table(columns)
        leads = lead_rows(pairs, [len(t.t2) for t, _ in results], [t.lead for t, _ in results])
        for lead, (tests, _) in zip(leads, results, strict=True):
            lead["t2"] = tests.t2[tests.lead]
        return PairBatch(pairs, leads)
