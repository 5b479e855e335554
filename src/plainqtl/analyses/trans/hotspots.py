"""Places that hold the best variants of more trans-eGenes than chance would put together."""

import numpy as np
import pandas as pd
from scipy import special

from plainqtl.chromosomes import canonical, natural_key

_WINDOWS = 200  # in a small genome
_WIDEST = 2_000_000
_FEWEST_GENES = 3
_LEVEL = 0.05  # of one false hotspot in the genome


def chromosome_lengths(rows: pd.DataFrame) -> pd.Series:
    """By canonical name, in order: as far as the genes and their best variants reach."""
    names = pd.concat([rows.gene_chrom, rows.chrom]).dropna()
    positions = pd.concat([rows.tss, rows.pos]).dropna()
    spellings = {name: canonical(name) for name in names.unique()}
    lengths = positions.groupby(names.map(spellings).to_numpy()).max()
    return lengths[sorted(lengths.index, key=natural_key)]


def hotspots_of(rows: pd.DataFrame, significant: np.ndarray) -> pd.Series:
    """For each row of TRANS_GENES, the strongest variant of the hotspot that it is in, if any.

    The fullest window is taken, with what lies within half a window of it, and then the next.
    """
    labels = pd.Series(None, rows.index, object)
    left = rows[significant].sort_values(["chrom", "pos"], kind="stable")
    if not len(left):
        return labels
    genome = float(chromosome_lengths(rows[rows.chrom.notna()]).sum())
    width = min(genome / _WINDOWS, _WIDEST)
    windows = min(genome / width, rows.num_var.max())  # a short list has fewer places
    axis = pd.factorize(left.chrom)[0] * (genome + 2 * width) + left.pos.to_numpy()
    while len(left) >= _FEWEST_GENES:
        counts = np.searchsorted(axis, axis + width, "right") - np.arange(len(axis))
        first = int(counts.argmax())
        count = counts[first]
        # The chance that any window, starting at a gene's variant, holds as many others.
        chance = len(left) * special.pdtrc(count - 2, len(left) / windows)
        if count < _FEWEST_GENES or chance > _LEVEL:
            break
        inside = (axis >= axis[first] - width / 2) & (axis <= axis[first + count - 1] + width / 2)
        core = left.iloc[first : first + count]
        labels[left.index[inside]] = core.variant_id[core.pval_nominal.idxmin()]
        left, axis = left[~inside], axis[~inside]
    return labels
