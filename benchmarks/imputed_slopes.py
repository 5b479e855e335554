"""The slopes of partly imputed genes, and their intervals, beside effects that were planted."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import plainqtl
from benchmarks.common import Findings, Setup
from plainqtl.simulation.cohort import SimulatedCohort
from plainqtl.simulation.settings import SimulationSettings
from plainqtl.store.fit_file import read_fit

SHAPE = SimulationSettings(samples=200, genes=4000, chromosomes=10)
MODELS = ("cmk", "none", "pca")
SHARES = (0, 0.1, 0.3, 0.5)
SETS_OF_GENES = 4  # for each share, in blocks
_SPACING = 10_000  # bases between genes, each of which has one variant
_EFFECT = 0.3  # in standard deviations of the gene, for each of the dosage


class Study:
    """A simulated cohort's co-expression. Two genes in three have an effect of their variant."""

    def __init__(self, seed: int, work: Path) -> None:
        rng = np.random.default_rng([seed, 1])
        cohort = SimulatedCohort(SHAPE, seed)
        self.samples = cohort.samples
        self.covariates = cohort.covariates.T.rename_axis("ID").reset_index()
        tss = _SPACING * np.arange(1, SHAPE.genes + 1)
        self.genes = pd.DataFrame(
            {
                "#chr": cohort.truth.chrom,
                "start": tss - 1,
                "end": tss,
                "phenotype_id": cohort.truth.phenotype_id,
            }
        )
        dosages = rng.binomial(2, rng.uniform(0.1, 0.5, (SHAPE.genes, 1)), cohort.values.shape)
        self.effects = rng.choice([-_EFFECT, 0, _EFFECT], SHAPE.genes) / dosages.std(axis=1)
        self.values = cohort.values + self.effects[:, None] * dosages
        self.shares = rng.choice(SHARES, SHAPE.genes)
        self.folder = work / "imputed-slopes"
        self.folder.mkdir(exist_ok=True)
        self.covariates.to_csv(self.folder / "covariates.tsv", sep="\t", index=False)
        self._write_genotypes(dosages)

    def _write_genotypes(self, dosages: np.ndarray) -> None:
        calls = np.array(["0/0", "0/1", "1/1"])[dosages]
        lines = [
            "##fileformat=VCFv4.2",
            '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
            "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *self.samples]),
        ]
        for chrom, pos, own in zip(self.genes["#chr"], self.genes.end, calls, strict=True):
            lines.append("\t".join([f"{chrom}\t{pos}\t.\tA\tG\t.\t.\t.\tGT", *own]))
        (self.folder / "genotypes.vcf").write_text("\n".join(lines) + "\n")

    def gaps(self, in_blocks: bool, rng: np.random.Generator) -> np.ndarray:
        """In blocks, the genes of a set all lack the same samples."""
        places = rng.random(self.values.shape).argsort(axis=1)
        if in_blocks:
            sets = np.searchsorted(SHARES, self.shares) * SETS_OF_GENES
            places = places[sets + rng.integers(SETS_OF_GENES, size=len(sets))]
        return places < np.rint(self.shares * len(self.samples))[:, None]

    def pairs(self, gaps: np.ndarray, model: str) -> pd.DataFrame:
        """Without a transform, so that slopes are in the units of the planted effects."""
        values = pd.DataFrame(np.where(gaps, np.nan, self.values), columns=self.samples)
        path = plainqtl.fit_covariates(
            expression=pd.concat([self.genes, values], axis=1),
            covariates=self.folder / "covariates.tsv",
            out=self.folder / "fit.parquet",
            overwrite=True,
            missing="impute",
            model=model,
            transform="none",
            kinship="none",
        )
        out = plainqtl.call_cis(
            genotypes=self.folder / "genotypes.vcf",
            fit=path,
            out=self.folder / "pairs.parquet",
            overwrite=True,
            window=_SPACING // 2,
            maf=0,
        )
        fit = read_fit(path)
        truth = self.genes.assign(effect=self.effects, missing=self.shares, dof=fit.dof)
        shares = pd.DataFrame({"phenotype_id": fit.genes.ids, "left": fit.slope_shares})
        return pd.read_parquet(out).merge(truth.merge(shares), on="phenotype_id")


def _score(pairs: pd.DataFrame) -> dict[str, Any]:
    real, null = pairs[pairs.effect != 0], pairs[pairs.effect == 0]
    reach = stats.t.isf(0.025, real.dof) * real.slope_se
    return {
        "effects": len(real),
        "slope ratio": (real.slope / real.effect).mean(),
        "coverage": (abs(real.slope - real.effect) <= reach).mean(),
        "uncorrected: ratio": (real.left * real.slope / real.effect).mean(),
        "uncorrected: coverage": (abs(real.slope - real.effect / real.left) <= reach).mean(),
        "ratio if divided by the share observed": (
            real.left * real.slope / real.effect / (1 - real.missing)
        ).mean(),
        "null p < 0.05": (null.pval_nominal < 0.05).mean(),
    }


def slopes_and_coverage(findings: Findings, setup: Setup) -> None:
    """The target: slopes within 5% of the truth, and 92% to 98% of intervals that hold it."""
    found: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for seed in range(setup.seeds):
        study = Study(seed, setup.work)
        for pattern in ("at random", "in blocks"):
            gaps = study.gaps(pattern == "in blocks", np.random.default_rng([seed, 2]))
            for model in MODELS:
                found.setdefault((model, pattern), []).append(study.pairs(gaps, model))
    for (model, pattern), tables in sorted(found.items()):
        for share, pairs in pd.concat(tables).groupby("missing"):
            cells = _score(pairs)
            met = abs(cells["slope ratio"] - 1) <= 0.05 and abs(cells["coverage"] - 0.95) <= 0.03
            findings.add(f"{model}, {share:.0%} missing {pattern}", cells, met)
