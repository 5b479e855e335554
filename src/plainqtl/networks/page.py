"""What the page of `network` shows."""

from typing import Any

import numpy as np
import pandas as pd

from plainqtl.charts import graph
from plainqtl.charts.chart import COLOURS, GREY, Chart, Layer, diagonal, linear_axis
from plainqtl.charts.listing import NUMBER, TEXT, Column, Listing, listing
from plainqtl.networks.differences import LEVEL, Comparison
from plainqtl.networks.network import Networks

MOST_DRAWN = 300  # pairs of genes
MOST_LISTED = 5000
_MOST_SCATTERS = 6
_SHARED, _OWN, _DIFFERING = COLOURS[0], "#b6bcc6", COLOURS[1]
_LEGEND = {
    "Selected in all": _SHARED,
    "Selected here, not in all": _OWN,
    "Differs from another condition": _DIFFERING,
}


def headline(networks: Networks) -> str:
    counts = zip(networks.names, networks.edges.selected.sum(axis=1), strict=True)
    each = ", ".join(f"{count:,} in {name}" for name, count in counts)
    shared = networks.edges.selected.all(axis=0).sum()
    differing = _differing(networks).any(axis=0).sum()
    return (
        f"Edges among {len(networks.study.genes):,} genes: {each}; {shared:,} shared by all. "
        f"Pairs of genes that differ between conditions: {differing:,}."
    )


def page_values(networks: Networks) -> dict[str, Any]:
    differing = _differing(networks)
    notable = _notable_pairs(networks, differing)
    tested = [own for own in networks.comparisons if not np.isnan(own.pvalue)]
    return {
        "headline": headline(networks),
        "drawings": _drawings(networks, differing, notable[:MOST_DRAWN]),
        "legend": _LEGEND,
        "notable": len(notable),
        "most_drawn": MOST_DRAWN,
        "most_listed": MOST_LISTED,
        "charts": [_scatter(networks, own) for own in tested[:_MOST_SCATTERS]],
        "edges": _edge_listing(networks, notable[:MOST_LISTED]),
    }


def _differing(networks: Networks) -> np.ndarray:
    """[conditions, pairs] whether a test sets it apart from any other condition."""
    differing = np.zeros_like(networks.edges.selected)
    for own in networks.comparisons:
        for name in (own.first, own.second):
            differing[networks.names.index(name)] |= own.pvalues <= LEVEL
    return differing


def _notable_pairs(networks: Networks, differing: np.ndarray) -> np.ndarray:
    """Those that differ and then those that are selected, each with the strongest first."""
    differs = differing.sum(axis=0) > 0
    pairs = np.flatnonzero(differs | networks.edges.selected.any(axis=0))
    strengths = np.abs(networks.edges.correlations[:, pairs]).max(axis=0)
    return pairs[np.lexsort((-strengths, ~differs[pairs]))]


def _drawings(networks: Networks, differing: np.ndarray, pairs: np.ndarray) -> dict[str, str]:
    if not len(pairs):
        return {}
    ends = np.column_stack(networks.pairs)[pairs]
    genes, ends = np.unique(ends.ravel(), return_inverse=True)
    ends = ends.reshape(-1, 2)
    names = [networks.study.genes[gene] for gene in genes]
    places = graph.layout(len(genes), ends)
    strengths = (
        networks.edges.correlations[:, pairs] / np.abs(networks.edges.correlations[:, pairs]).max()
    )
    unless_differing = np.where(networks.edges.selected[:, pairs].all(axis=0), _SHARED, _OWN)
    drawings = {}
    for index, name in enumerate(networks.names):
        differs = differing[index, pairs]
        colours = np.where(differs, _DIFFERING, unless_differing)
        shown = np.flatnonzero(differs | networks.edges.selected[index, pairs])[::-1]
        links = [graph.Link(ends[pair], strengths[index, pair], colours[pair]) for pair in shown]
        drawings[name] = graph.draw(name, names, places, links)
    return drawings


def _scatter(networks: Networks, comparison: Comparison) -> Chart:
    sides = [networks.names.index(name) for name in (comparison.first, comparison.second)]
    x, y = networks.edges.correlations[sides]
    differs = comparison.pvalues <= LEVEL
    selected = networks.edges.selected[sides].any(axis=0) & ~differs
    rest = ~(differs | selected)
    low, high = min(x.min(), y.min()), max(x.max(), y.max())
    return Chart(
        f"{comparison.second} against {comparison.first}",
        "Each pair's partial correlation. Fusion draws the points towards the diagonal; the test "
        "of differences does without it.",
        linear_axis(comparison.first, low, high),
        linear_axis(comparison.second, low, high),
        [
            diagonal(low, high),
            Layer("points", x[rest], y[rest], GREY, "No edge"),
            Layer("points", x[selected], y[selected], _SHARED, "Selected in either"),
            Layer("points", x[differs], y[differs], _DIFFERING, "Differs"),
        ],
    )


def _edge_listing(networks: Networks, pairs: np.ndarray) -> Listing:
    genes, names = np.array(networks.study.genes), np.array(networks.names)
    first, second = networks.pairs
    table = pd.DataFrame({"first": genes[first[pairs]], "second": genes[second[pairs]]})
    columns = [Column("first", "Gene", TEXT), Column("second", "Other gene", TEXT)]
    for index, name in enumerate(networks.names):
        table[f"in {index}"] = networks.edges.correlations[index, pairs]
        columns.append(Column(f"in {index}", name, NUMBER))
    verdicts = {"Selected in": networks.edges.selected, "Confirmed in": networks.edges.confirmed}
    for heading, passed in verdicts.items():
        table[heading] = [", ".join(names[own]) for own in passed[:, pairs].T]
        columns.append(Column(heading, heading, TEXT))
    table["pval"] = np.fmin.reduce([own.pvalues[pairs] for own in networks.comparisons])
    columns.append(Column("pval", "Least p of a difference", NUMBER))
    return listing("edges", table, columns)
