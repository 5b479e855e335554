"""Which of the kept genotypes the checks use: the first few of each kind.

The order does not depend on the file, so the first few of all files together are the same however
the genes were cut into chunks.
"""

import zlib
from collections.abc import Callable

from plainqtl.analyses.cis.records import KeptGenotypes
from plainqtl.fitting.genes import Genes

_MARKER_BYTES = 1 << 21
_FEWEST_MARKERS, _MOST_MARKERS = 200, 1000
_PROBES = 300
X_STRETCHES = 40

Kept = dict[str, KeptGenotypes]  # by gene


def most_markers(samples: int) -> int:
    return min(_MOST_MARKERS, max(_FEWEST_MARKERS, _MARKER_BYTES // samples))


def first_markers(kept: Kept, genes: Genes, samples: int) -> dict[str, bytes]:
    """The strongest leads' dosages by gene, one for each group, strongest first."""
    held = [
        (-own.lead_t2, name, own.lead_dosages) for name, own in kept.items() if own.lead_dosages
    ]
    best_of_group: dict[int, tuple[str, bytes]] = {}
    for _, name, dosages in sorted(held):
        best_of_group.setdefault(genes.group_codes[genes.row_of[name]], (name, dosages))
    return dict(list(best_of_group.values())[: most_markers(samples)])


def first_probes(kept: Kept) -> dict[str, bytes]:
    return _drawn(kept, lambda own: own.probe_dosages, _PROBES)


def first_x_stretches(kept: Kept) -> dict[str, bytes]:
    return _drawn(kept, lambda own: own.x_heterozygosity, X_STRETCHES)


def _drawn(
    kept: Kept, part: Callable[[KeptGenotypes], bytes | None], count: int
) -> dict[str, bytes]:
    held = [(lot(name), name, content) for name, own in kept.items() if (content := part(own))]
    return {name: content for _, name, content in sorted(held)[:count]}


def lot(name: str) -> int:
    """A number that has nothing to do with the gene's results."""
    return zlib.crc32(name.encode())
