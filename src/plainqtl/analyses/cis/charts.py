"""The charts of the cis analysis. Each takes some tested rows of `genes.parquet`."""

import numpy as np
import pandas as pd

from plainqtl.analyses.cis.calibration import Calibration
from plainqtl.charts.chart import (
    COLOURS,
    Chart,
    Layer,
    count_axis,
    diagonal,
    guide,
    histogram,
    linear_axis,
    log10,
    power_axis,
)
from plainqtl.stats.significance import count_significant

FDR_GRID = np.logspace(-4, 0, 81)
FDR_AXIS = power_axis("False discovery rate", -4, 0)
_NEAR = 100_000


def beta_against_perm(rows: pd.DataFrame) -> Chart:
    floor = 1 / (1 + rows.n_null.max())
    x = power_axis("pval_perm", np.log10(floor), 0)
    y = power_axis("pval_beta", x.low - 1, 0)
    return Chart(
        "Fitted against counted p-values",
        f"Genes should follow the line down to {floor:.2g}, the smallest p-value that counting "
        "can give. Below it only the fit can tell them apart; the strongest sit on the edge.",
        x,
        y,
        [
            Layer("points", log10(rows.pval_perm.to_numpy()), log10(rows.pval_beta.to_numpy())),
            diagonal(x.low, 0, "equal"),
        ],
    )


def held_out(checks: dict[str, Calibration], samples: str) -> Chart:
    lines, points = [], []
    for (name, check), colour in zip(checks.items(), COLOURS, strict=False):
        levels, shares = np.array([pair for pair in check.shares.items() if pair[0] < 1]).T
        lines.append(Layer("line", np.log10(levels), shares / levels, colour, name))
        points.append(Layer("points", np.log10(levels), shares / levels, colour))
    x = power_axis("P-value level", lines[0].x.min(), 0)
    genes = max(check.genes for check in checks.values())
    return Chart(
        f"Calibration on held-out {samples}",
        f"The null of {genes:,} genes was fitted again to half of their {samples}, and gave "
        "p-values to the other half. Above the line, p-values are too small.",
        x,
        linear_axis("Share below the level ÷ level", 0, max(2, *(line.y.max() for line in lines))),
        [guide([x.low, 0], [1, 1], "calibrated"), *lines, *points],
    )


def degrees_of_freedom(fitted: pd.DataFrame, dof: int) -> Chart:
    low, high = np.quantile(fitted.true_df, [0.005, 0.995])
    x = linear_axis("true_df", min(low, 0.98 * dof), max(min(high, 3 * dof), 1.02 * dof))
    bars = histogram(fitted.true_df.to_numpy(), x, 40)
    y = count_axis("Genes", bars.y.max())
    return Chart(
        "Fitted degrees of freedom",
        f"The median is {fitted.true_df.median():,.0f}. Linkage between variants usually puts it "
        "somewhat below the nominal value.",
        x,
        y,
        [bars, guide([dof, dof], [0, y.high], f"nominal ({dof:,})")],
    )


def effective_tests(fitted: pd.DataFrame) -> Chart:
    variants, tests = log10(fitted.num_var.to_numpy()), log10(fitted.beta_shape2.to_numpy())
    x = power_axis("Variants in the window", variants.min(), variants.max())
    y = power_axis("Effective tests (beta_shape2)", min(x.low, max(tests.min(), -1)), x.high)
    return Chart(
        "Effective number of tests",
        f"The median window has {fitted.num_var.median():,.0f} variants, and acts like "
        f"{fitted.beta_shape2.median():,.0f} independent ones.",
        x,
        y,
        [Layer("points", variants, tests), diagonal(x.low, x.high, "no linkage")],
    )


def egenes_by_threshold(
    qvalues: dict[str, np.ndarray], fdr: float | None, found: str = "eGenes", tested: str = "genes"
) -> Chart:
    """A line for each named run."""
    levels = FDR_GRID[np.less_equal(FDR_GRID, max(0.26, fdr or 0))]
    lines = [
        Layer(
            "line", np.log10(levels), count_significant(q, levels), COLOURS[i % len(COLOURS)], name
        )
        for i, (name, q) in enumerate(qvalues.items())
    ]
    y = count_axis(found, max(line.y.max() for line in lines))
    if fdr is not None and fdr >= levels[0]:
        lines.append(guide([np.log10(fdr)] * 2, [0, y.high], f"FDR {fdr:g}"))
    return Chart(
        f"{found} by threshold",
        f"The number of {tested} whose q-value is at most each false discovery rate.",
        FDR_AXIS,
        y,
        lines,
    )


def lead_distances(egenes: pd.DataFrame, stranded: bool) -> Chart:
    """`egenes` has a `tss_distance`."""
    distances = egenes.tss_distance.to_numpy()
    reach = max(np.abs(distances).max(), 1000) / 1000
    label = "Lead variant − TSS (kb)"
    x = linear_axis(f"{label}, along the gene" if stranded else label, -reach, reach)
    bars = histogram(distances / 1000, x, 51)
    return Chart(
        "Leads by distance to the TSS",
        f"{np.mean(np.abs(distances) <= _NEAR):.0%} of the eGenes' leads are within "
        f"{_NEAR // 1000} kb. Real eQTLs crowd around the TSS; with no peak, check that genes and "
        "variants are on one genome build.",
        x,
        count_axis("eGenes", bars.y.max()),
        [bars],
    )
