"""Cohorts with one to three known causal variants a gene, and densely genotyped windows."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.cohorts import cohort_files, simulated
from benchmarks.common import Setup
from benchmarks.loaded_cohort import WINDOW, LoadedCohort, standardised

_SHAPE = {"genes": 3000, "genotyped": 2, "variants": 24_000, "egene_share": 0}
STUDIED, HELD_OUT = 300, 200
_NEAR = 30_000  # the mean distance of a causal variant from the TSS
_FACTORS = 45  # GTEx's number, at this size


@dataclass
class Planted:
    """The first STUDIED samples are analysed."""

    cohort: LoadedCohort
    causal: dict[str, np.ndarray]  # rows of the variants, by gene
    genetic: pd.DataFrame  # genes x samples

    @classmethod
    def make(cls, setup: Setup, seed: int, near: bool = True) -> "Planted":
        folder = simulated(setup.work, seed, samples=STUDIED + HELD_OUT, **_SHAPE)
        cohort = LoadedCohort.read(**cohort_files(folder))
        rng = np.random.default_rng([seed, 14])
        planted = cls(cohort, {}, 0 * cohort.values)
        for gene in cohort.genes.index[cohort.genes.chrom.isin(cohort.variants.chrom)]:
            rows = planted.window(gene, maf=0.02)
            distances = np.abs(cohort.variants.pos.to_numpy()[rows] - cohort.genes.end[gene])
            chances = np.exp(-distances / _NEAR) if near else np.ones(len(rows))
            rows = rng.choice(rows, rng.integers(1, 4), replace=False, p=chances / chances.sum())
            sizes = rng.choice([-1, 1], len(rows)) * rng.gamma(3, 1.3, len(rows)) / np.sqrt(STUDIED)
            planted.causal[gene] = rows
            planted.genetic.loc[gene] = sizes @ standardised(cohort.dosages[rows])
        return planted

    @property
    def values(self) -> pd.DataFrame:
        return self.cohort.values + self.genetic

    def window(self, gene: str, maf: float = 0.01) -> np.ndarray:
        about, variants = self.cohort.genes.loc[gene], self.cohort.variants
        rows = np.flatnonzero(
            (variants.chrom == about.chrom) & (abs(variants.pos - about.end) <= WINDOW)
        )
        frequencies = self.cohort.dosages[rows, :STUDIED].mean(axis=1) / 2
        return rows[np.minimum(frequencies, 1 - frequencies) >= maf]

    def run(self, setup: Setup) -> Path:
        studied = setup.work / "studied.txt"
        studied.write_text("\n".join(self.cohort.samples[:STUDIED]))
        return self.cohort.run(setup.work, self.values, samples=studied)

    def after_pca(self, genes: list[str], adjust_genotypes: bool) -> list[pd.DataFrame]:
        """Each gene as `y`, beyond the covariates and components, beside its window's dosages."""
        ranks = stats.rankdata(self.values.to_numpy()[:, :STUDIED], axis=1)
        values = stats.norm.ppf(ranks / (STUDIED + 1))
        known = self.cohort.known_covariates().T[:STUDIED].astype({"age": float})
        columns = [np.ones((STUDIED, 1)), pd.get_dummies(known, drop_first=True).to_numpy(float)]
        basis = np.linalg.qr(np.hstack(columns))[0]
        components = np.linalg.svd(values - values @ basis @ basis.T, full_matrices=False)[2]
        basis = np.hstack([basis, components[:_FACTORS].T])
        cases = []
        for gene in genes:
            x = self.cohort.dosages[self.window(gene), :STUDIED].T.astype(float)
            y = values[self.cohort.genes.index.get_loc(gene)]
            case = pd.DataFrame(x - adjust_genotypes * basis @ (basis.T @ x))
            case.insert(0, "y", y - basis @ (basis.T @ y))
            cases.append(case)
        return cases
