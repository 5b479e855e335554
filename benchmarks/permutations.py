"""How liberal permutations become once factors were fitted to the same expression."""

from typing import Any

from benchmarks.cohorts import RARE, simulated
from benchmarks.common import Findings, Setup
from benchmarks.scoring import MOST_FALSE, mean_score

_COHORT = {"samples": 130, "genes": 2000, "chromosomes": 10, "variants": 2000}
_ADJUSTMENTS: dict[str, dict[str, Any]] = {
    "no factors": {"model": "none"},
    "15 components": {"model": "pca", "factors": 15},
    "45 components": {"model": "pca", "factors": 45},
    "15 PEER factors": {"model": "peer", "factors": 15},
    "45 PEER factors": {"model": "peer", "factors": 45},
}
_PERMUTATIONS = {"null": "raw-permutation", "null_fit": "fastqtl", "null_samples": 1000}


def beside_decoys(findings: Findings, setup: Setup) -> None:
    """Permutations are done as FastQTL and tensorQTL do them. Only our null has a target."""
    for rare in (0, RARE):
        cohorts = [simulated(setup.work, seed, rare=rare, **_COHORT) for seed in range(setup.seeds)]
        for name, options in _ADJUSTMENTS.items():
            permuted = mean_score(cohorts, setup.work, **options, **_PERMUTATIONS)
            ours = mean_score(cohorts, setup.work, **options)
            cells = {
                f"{null}: {measure}": found[measure]
                for measure in ("null p < 0.05", "null p < 0.01", "false share")
                for null, found in (("permutations", permuted), ("decoys", ours))
            }
            met = ours["null p < 0.05"] <= 0.06 and ours["false share"] <= MOST_FALSE
            findings.add(f"{name}, rare variants" if rare else name, cells, met)
