"""The prior beside the distances that were found."""

import numpy as np
import pandas as pd

from plainqtl.analyses.cis.weighted.priors import RING_EDGES, Priors, distances_to
from plainqtl.charts.chart import COLOURS, Chart, Layer, linear_axis, power_axis
from plainqtl.fitting.genes import Genes

_LEFT_EDGE = 300  # bases: where the first ring begins on a logarithmic axis


def prior_against_distances(egenes: pd.DataFrame, genes: Genes, window: int) -> Chart:
    own = pd.Index(genes.ids).get_indexer(egenes.phenotype_id)
    rings = int(np.searchsorted(RING_EDGES, window)) + 1
    outer = np.minimum(RING_EDGES[:rings], max(window, RING_EDGES[0]))
    edges = np.log10(np.concatenate([[_LEFT_EDGE], outer]) / 1000)
    middles = (edges[:-1] + edges[1:]) / 2

    def shares(pos: pd.Series) -> np.ndarray:
        distances = distances_to(genes.first_base[own], genes.last_base[own], pos.to_numpy())
        return np.bincount(np.searchsorted(RING_EDGES, distances), minlength=rings) / len(egenes)

    layers = [
        Layer("bars", edges, shares(egenes.pos), label="lead variants"),
        Layer("line", middles, shares(egenes.best_pos), COLOURS[2], "most probable variants"),
        Layer("line", middles, _expected(egenes.prior, outer), COLOURS[1], "the prior"),
    ]
    return Chart(
        "The prior, and the distances found",
        "Leads owe nothing to the prior, though linkage scatters them. If they lie much nearer or "
        "farther than it expects, it suits these phenotypes poorly, which costs power but not "
        "calibration.",
        power_axis("Distance to the gene (kb)", edges[0], edges[-1]),
        linear_axis("Share of the eGenes", 0, max(layer.y.max() for layer in layers)),
        layers,
    )


def _expected(names: pd.Series, outer: np.ndarray) -> np.ndarray:
    """Each ring's share of the genes' priors, if variants were evenly spaced."""
    used = names.value_counts(normalize=True)
    priors = Priors(list(used.index))
    shapes = priors.ring_shapes[:, : len(outer)] * np.diff(outer, prepend=0)
    return used.to_numpy() @ priors.mixture(shapes.sum(axis=1)) @ shapes
