"""Expression driven by hidden factors, known covariates, and eQTLs whose places are recorded."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from plainqtl.simulation.haplotypes import simulate_haplotypes
from plainqtl.simulation.settings import SimulationSettings

_BYSTANDER_SHARE = 0.04
_CAUSAL_SPREAD = 30_000  # bases from the TSS


class SimulatedCohort:
    """`values` and `truth` are final once `genotypes` has been run through.

    In `truth`, a gene's kind is `egene`, `null`, or `bystander`: null, but co-expressed with a
    neighbour that has a strong eQTL.
    """

    def __init__(self, shape: SimulationSettings, seed: int) -> None:
        self.shape, self._rng = shape, np.random.default_rng(seed)
        rng, people = self._rng, shape.samples
        self.samples = [f"P{i + 1:05d}" for i in range(people)]
        self.chromosomes = [f"chr{i + 1}" for i in range(shape.chromosomes)]
        self._isolated = rng.random(people) < shape.isolate
        self.covariates = pd.DataFrame(
            {
                "sex": rng.choice(["female", "male"], people),
                "age": rng.integers(21, 71, people),
                "batch": rng.choice(["A", "B", "C"], people),
            },
            self.samples,
        )
        on = np.arange(shape.genes) * shape.chromosomes // shape.genes
        tss = rng.integers(1, shape.length, shape.genes)
        self.truth = pd.DataFrame(
            {
                "phenotype_id": [f"GENE{i + 1:06d}" for i in range(shape.genes)],
                "chrom": np.array(self.chromosomes)[on],
                "tss": tss[np.lexsort((tss, on))],
                "strand": rng.choice(["+", "-"], shape.genes),
                "kind": "null",
                "causal_pos": 0,
            }
        )
        self._noise = np.sqrt(rng.uniform(0.05, 0.7, shape.genes))
        self.values = self._background()

    def _background(self) -> np.ndarray:
        """Each gene's share of common causes, plus its own noise; about unit variance."""
        rng, (genes, people) = self._rng, (self.shape.genes, self.shape.samples)
        known = pd.get_dummies(self.covariates, drop_first=True).to_numpy(float).T
        known = (known - known.mean(axis=1, keepdims=True)) / (
            known.std(axis=1, keepdims=True) + 1e-9
        )
        common = 0.15 * rng.standard_normal((genes, len(known))) @ known
        common += np.outer(rng.standard_normal(genes), self._isolated)
        # Cell types and batches move every gene; pathways each move a family of genes.
        broad, families = 4 + genes // 60, 1 + genes // 120
        family = rng.integers(families, size=genes)
        loadings = rng.standard_normal((families, broad))[family] + rng.standard_normal(
            (genes, broad)
        )
        common += (loadings * np.arange(2, broad + 2) ** -0.7) @ rng.standard_normal(
            (broad, people)
        )
        common += rng.exponential(0.6, (genes, 1)) * rng.standard_normal((families, people))[family]
        common *= np.sqrt(1 - self._noise[:, None] ** 2) / common.std(axis=1, keepdims=True)
        return common + self._noise[:, None] * rng.standard_normal((genes, people))

    def genotypes(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each genotyped chromosome, its positions and its [variants, 2 x people] haplotypes."""
        shape, rng = self.shape, self._rng
        for chrom in self.chromosomes[: shape.genotyped]:
            slack = np.sort(rng.integers(0, shape.length - shape.variants + 1, shape.variants))
            pos = slack + np.arange(1, shape.variants + 1)
            haplotypes = simulate_haplotypes(pos, self._isolated, shape.rare, rng)
            self._add_eqtls(np.flatnonzero(self.truth.chrom == chrom), pos, haplotypes)
            yield chrom, pos, haplotypes

    def _add_eqtls(self, genes: np.ndarray, pos: np.ndarray, haplotypes: np.ndarray) -> None:
        rng, truth, people = self._rng, self.truth, self.shape.samples
        for gene in genes[rng.random(len(genes)) < self.shape.egene_share]:
            near = truth.tss[gene] + rng.laplace(0, _CAUSAL_SPREAD)
            variant = min(int(np.searchsorted(pos, near)), len(pos) - 1)
            dosage = haplotypes[variant].reshape(people, 2).sum(axis=1)
            if dosage.min() == dosage.max():
                continue
            # About half of these can be found, whatever the size of the cohort.
            size = rng.choice([-1, 1]) * rng.gamma(3, 2) / np.sqrt(people) * self._noise[gene]
            neighbour = gene - 1
            shadowed = neighbour >= genes[0] and truth.kind[neighbour] == "null"
            if (
                shadowed
                and rng.random() < _BYSTANDER_SHARE / max(self.shape.egene_share, 0.1) / 0.6
            ):
                truth.loc[neighbour, "kind"], size = "bystander", 0.7
                self.values[gene] = 0.85 * self.values[neighbour] + 0.35 * self.values[gene]
            self.values[gene] += size * (dosage - dosage.mean()) / dosage.std()
            truth.loc[gene, ["kind", "causal_pos"]] = "egene", pos[variant]

    def counts(self) -> np.ndarray:
        """Poisson reads around log-normal abundances, in libraries of uneven size."""
        rng = self._rng
        level = rng.normal(5.5, 1.8, (len(self.values), 1))
        depth = rng.normal(0, 0.3, self.shape.samples)
        return rng.poisson(np.exp(level + depth + 0.5 * self.values))
