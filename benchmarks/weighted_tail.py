"""The weighted test's tail formula, against a count over many normal null samples.

The samples' Z is worked out here with dense algebra, on real genotypes.
"""

from pathlib import Path

import cyvcf2
import numpy as np

from benchmarks.common import Findings, Setup
from plainqtl.stats.evidence_null import EvidenceNull, PriorShape

GENOTYPES = {  # the file, the region, and which share of its variants is kept
    "GEUVADIS, 358 people": ("data/geuvadis/genotypes.chr22.vcf.gz", "chr22:20000000-28000000", 3),
    "HapMap, 99 people": ("data/hapmap-genome/genotypes.chr7.vcf.gz", "7:1-12000000", 1),
    "yeast, 109 segregants": ("data/yeast/genotypes.vcf.gz", "12", 1),
}
LEVELS = np.array([0.005, 0.001, 0.0002])
COUNTED = 100_000
DECOYS = (500, 10_000)
GENES = 100
WINDOW = 1_000_000


def tail_formula(findings: Findings, setup: Setup) -> None:
    rng = np.random.default_rng(0)
    for name, (file, region, step) in GENOTYPES.items():
        pos, x = _centred_genotypes(setup.reference(file), region, step)
        dof = x.shape[1] - 2
        signal = 0.1 * np.square(x).sum(axis=1)
        s = signal / (1 + signal)
        priors = np.array([_prior(np.abs(pos - tss)) for tss in rng.choice(pos, GENES)])
        quantiles = np.quantile(_null_evidence(x, s, priors, COUNTED, rng), 1 - LEVELS, axis=1).T
        # Each gene gets samples of its own, so that one lucky set cannot flatter them all.
        spare = _null_evidence(x, s, priors, 5 * max(DECOYS), rng)
        for decoys in DECOYS:
            found = []
            for prior, own, truths in zip(priors, spare, quantiles, strict=True):
                shape = PriorShape(prior[prior > 0], s[prior > 0].astype(float))
                nulls = rng.choice(own, decoys, replace=False)
                null = EvidenceNull(nulls[None], PriorShape(*np.array(shape)[:, None]), dof)
                found.append([null.pvalues(np.log([truth]))[0] for truth in truths])
            _add_ratios(findings, f"{name}, {decoys:,} decoys", np.array(found) / LEVELS)


def _add_ratios(findings: Findings, name: str, ratios: np.ndarray) -> None:
    means = np.exp(np.log(ratios).mean(axis=0))
    within = (np.abs(np.log(ratios)) <= np.log(1.5)).all(axis=1).mean()
    found = {
        f"formula ÷ count at {level:g}": mean for level, mean in zip(LEVELS, means, strict=True)
    }
    found |= {"within 1.5": within, "too small": (ratios < 1 / 1.5).any(axis=1).mean()}
    findings.add(name, found, within >= 0.9 and means.mean() >= 0.95)


def _centred_genotypes(path: Path, region: str, step: int) -> tuple[np.ndarray, np.ndarray]:
    vcf = cyvcf2.VCF(str(path), gts012=True)
    records = [(record.POS, record.gt_types.astype(np.float32)) for record in vcf(region)][::step]
    calls = np.array([row for _, row in records])
    calls[calls == 3] = np.nan
    means = np.nanmean(calls, axis=1, keepdims=True)
    common = np.abs(means[:, 0] - 1) <= 0.98
    return np.array([pos for pos, _ in records])[common], np.nan_to_num(calls - means)[common]


def _prior(distances: np.ndarray) -> np.ndarray:
    inside = distances <= WINDOW
    w = inside * (distances + 15_000.0) ** -1.8
    return 0.9 * w / w.sum() + 0.1 * inside / inside.sum()


def _null_evidence(
    x: np.ndarray, s: np.ndarray, priors: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """[genes, count] Z."""
    units = x / np.linalg.norm(x, axis=1, keepdims=True)
    weights = (priors * np.sqrt(1 - s)).astype(np.float32)
    parts = []
    for _ in range(count // 1000):
        y = rng.standard_normal((x.shape[1], 1000), np.float32)
        y -= y.mean(axis=0)
        rho = np.square(units @ (y / np.linalg.norm(y, axis=0)))
        parts.append(weights @ np.exp(-(x.shape[1] - 2) / 2 * np.log(1 - s[:, None] * rho)))
    return np.hstack(parts)
