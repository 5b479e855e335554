"""Samples that lack the same genes, which MissPA and MissPALasso fill together."""

from typing import NamedTuple

import numpy as np


class Pattern(NamedTuple):
    samples: np.ndarray
    gaps: np.ndarray  # the genes that they lack
    spread: np.ndarray  # [gaps, gaps]: the sum of their Σ, which starts at zero


def patterns(missing: np.ndarray) -> list[Pattern]:
    """Those of a [genes, samples] mask, by their first sample. A whole sample is in none."""
    members: dict[bytes, list[int]] = {}
    for sample in np.flatnonzero(missing.any(axis=0)):
        members.setdefault(missing[:, sample].tobytes(), []).append(int(sample))
    found = []
    for samples in members.values():
        gaps = np.flatnonzero(missing[:, samples[0]])
        found.append(Pattern(np.array(samples), gaps, np.zeros((len(gaps), len(gaps)))))
    return found
