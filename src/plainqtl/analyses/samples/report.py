"""What the sample checks say in the summary and the report."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from plainqtl.analyses.protocol import Conclusion, ReportPart
from plainqtl.analyses.samples.checking import Checked
from plainqtl.analyses.samples.mending import LIST_FILE, MAP_FILE, needs_mending
from plainqtl.analyses.samples.records import MATCH, MISMATCH, SAMPLES, UNKNOWN, SampleCheck
from plainqtl.charts.chart import (
    COLOURS,
    GREY,
    Chart,
    Layer,
    diagonal,
    linear_axis,
)
from plainqtl.stats.kinship import DUPLICATE_FROM, Kinship

_MOST_LISTED = 100
_MANY_MISMATCHES = 0.1
_STYLES = {
    "other samples": GREY,
    "outlier": COLOURS[0],
    "sex differs": COLOURS[2],
    "mismatch": COLOURS[1],
}


def conclusion(checked: Checked, kinship: Kinship) -> Conclusion:
    samples = checked.samples
    identities = Counter(sample.identity for sample in samples)
    sexes = Counter(sample.sex_check for sample in samples)
    duplicates = sum(pair.kinship >= DUPLICATE_FROM for pair in checked.relatives)
    counts: dict[str, Any] = {
        "markers": checked.markers,
        "identity": {name: identities[name] for name in (MATCH, MISMATCH, UNKNOWN)},
        "sex_check": {name: sexes[name] for name in (MATCH, MISMATCH, UNKNOWN)},
        "outliers": sum(sample.outlier for sample in samples),
        "pairs_of_one_person": duplicates,
        "pairs_of_relatives": len(checked.relatives) - duplicates,
    }
    copied = {sample for copies in checked.copies for sample in copies}
    flagged = [
        (sample, checked.mended[i], i in copied)
        for i, sample in enumerate(samples)
        if i in copied or _style(sample) != "other samples"
    ]
    flagged.sort(key=lambda row: row[0].identity != MISMATCH)
    closest = sorted(checked.relatives, key=lambda pair: -pair.kinship)
    values = {
        "counts": counts,
        "total": len(samples),
        "charts": _component_charts(checked) + _odds_charts(samples),
        "flagged": flagged[:_MOST_LISTED],
        "unlisted": max(0, len(flagged) - _MOST_LISTED),
        "relatives": closest[:_MOST_LISTED],
        "kinship": kinship,
        "mending": (MAP_FILE, LIST_FILE) if needs_mending(samples, checked.mended) else None,
        "many_bad_fits": checked.bad_fits.are_too_many,
        "sex_is_unfollowed": checked.sexes.is_unfollowed,
        "searched_all_donors": checked.searched_all_donors,
    }
    headline = (
        f"Sample checks ({SAMPLES.file}): the RNA of {identities[MATCH]:,} fits its donor, of "
        f"{identities[MISMATCH]:,} does not, and of {identities[UNKNOWN]:,} cannot be told. "
        f"Expression outliers: {counts['outliers']:,}."
    )
    part = ReportPart(__package__, values)
    if identities[MISMATCH] > _MANY_MISMATCHES * len(samples) or checked.bad_fits.are_too_many:
        part = ReportPart(__package__, values, "bad")
    elif identities[MISMATCH] or sexes[MISMATCH]:
        part = ReportPart(__package__, values, "doubtful")
    return Conclusion({"sample_checks": counts}, headline, part)


def _style(sample: SampleCheck) -> str:
    if sample.identity == MISMATCH:
        return "mismatch"
    if sample.sex_check == MISMATCH:
        return "sex differs"
    return "outlier" if sample.outlier else "other samples"


def _points(samples: Sequence[SampleCheck], x: np.ndarray, y: np.ndarray) -> list[Layer]:
    styles = np.array([_style(sample) for sample in samples])
    is_mixed = len(set(styles)) > 1
    return [
        Layer("points", x[styles == name], y[styles == name], colour, name if is_mixed else "")
        for name, colour in _STYLES.items()
        if name in styles
    ]


def _component_charts(checked: Checked) -> list[Chart]:
    if len(checked.shares) < 2:
        return []
    x, y = np.array([(sample.pc1, sample.pc2) for sample in checked.samples]).T
    chart = Chart(
        "The samples' components",
        "The first two principal components of the expression, after the known covariates. "
        "Separate clouds are batches, populations or tissues that no covariate names.",
        linear_axis(f"Component 1 ({checked.shares[0]:.1%} of the variance)", x.min(), x.max()),
        linear_axis(f"Component 2 ({checked.shares[1]:.1%})", y.min(), y.max()),
        _points(checked.samples, x, y),
    )
    return [chart]


def _odds_charts(samples: Sequence[SampleCheck]) -> list[Chart]:
    own, best = np.array([(x.log10_odds_own, x.log10_odds_best) for x in samples]).T
    if np.isnan(own).any():
        return []
    across = linear_axis("Own donor (log10 odds against a stranger)", min(0, own.min()), own.max())
    up = linear_axis("Best donor", min(0, best.min()), best.max())
    guide = diagonal(max(across.low, up.low), min(across.high, up.high))
    chart = Chart(
        "Whose RNA is it?",
        "A sample whose own donor fits best lies on the line, and the further right the surer. "
        "Upper left: another donor's RNA. Lower left: that of nobody here.",
        across,
        up,
        [guide, *_points(samples, own, best)],
    )
    return [chart]
