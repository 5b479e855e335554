"""Expression driven by hidden factors, known covariates, and eQTLs whose places are recorded."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from plainqtl.simulation.haplotypes import simulate_haplotypes
from plainqtl.simulation.settings import SimulationSettings

_BYSTANDER_SHARE = 0.04
_LEAST_EGENE_SHARE = 0.1  # below it, bystanders become rarer along with the eGenes
_NULL_NEIGHBOUR_SHARE = 0.6  # of the eGenes, roughly
_STRONG_EFFECT = 0.7  # of the eQTL beside a bystander
_CAUSAL_SPREAD = 30_000  # bases from the TSS
_COVARIATE_EFFECT = 0.15
_GENES_PER_BROAD_FACTOR = 60
_GENES_PER_FAMILY = 120


class SimulatedCohort:
    """`values` and `truth` are final once `genotypes` has been run through.

    In `truth`, a gene's kind is `egene`, `null`, or `bystander`: null, but co-expressed with a
    neighbour that has a strong eQTL.
    """

    def __init__(self, shape: SimulationSettings, seed: int) -> None:
        self.shape = shape
        self._rng = rng = np.random.default_rng(seed)
        people = shape.samples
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
        chromosome_of = np.arange(shape.genes) * shape.chromosomes // shape.genes
        tss = rng.integers(1, shape.length, shape.genes)
        self.truth = pd.DataFrame(
            {
                "phenotype_id": [f"GENE{i + 1:06d}" for i in range(shape.genes)],
                "chrom": np.array(self.chromosomes)[chromosome_of],
                "tss": tss[np.lexsort((tss, chromosome_of))],
                "strand": rng.choice(["+", "-"], shape.genes),
                "kind": "null",
                "causal_pos": 0,
            }
        )
        self._noise = np.sqrt(rng.uniform(0.05, 0.7, shape.genes))
        self.values = self._background()

    def _background(self) -> np.ndarray:
        """Each gene's share of common causes, plus its own noise; about unit variance."""
        rng = self._rng
        genes = self.shape.genes
        people = self.shape.samples
        known = pd.get_dummies(self.covariates, drop_first=True).to_numpy(float).T
        known_sd = known.std(axis=1, keepdims=True) + 1e-9  # a tiny cohort may have a constant one
        known = (known - known.mean(axis=1, keepdims=True)) / known_sd
        common = _COVARIATE_EFFECT * rng.standard_normal((genes, len(known))) @ known
        common += np.outer(rng.standard_normal(genes), self._isolated)

        # Cell types and batches move every gene, and the genes of a family alike.
        broad = 4 + genes // _GENES_PER_BROAD_FACTOR
        families = 1 + genes // _GENES_PER_FAMILY
        family = rng.integers(families, size=genes)
        family_loadings = rng.standard_normal((families, broad))
        loadings = family_loadings[family] + rng.standard_normal((genes, broad))
        strengths = np.arange(2, broad + 2) ** -0.7
        common += (loadings * strengths) @ rng.standard_normal((broad, people))

        # Pathways each move one family.
        responses = rng.exponential(0.6, (genes, 1))
        pathways = rng.standard_normal((families, people))
        common += responses * pathways[family]

        common *= np.sqrt(1 - self._noise[:, None] ** 2) / common.std(axis=1, keepdims=True)
        return common + self._noise[:, None] * rng.standard_normal((genes, people))

    def genotypes(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each genotyped chromosome, its positions and its [variants, 2 x people] haplotypes."""
        shape = self.shape
        rng = self._rng
        for chrom in self.chromosomes[: shape.genotyped]:
            slack = np.sort(rng.integers(0, shape.length - shape.variants + 1, shape.variants))
            pos = slack + np.arange(1, shape.variants + 1)
            haplotypes = simulate_haplotypes(pos, self._isolated, shape.rare, rng)
            self._add_eqtls(np.flatnonzero(self.truth.chrom == chrom), pos, haplotypes)
            yield chrom, pos, haplotypes

    def _add_eqtls(self, genes: np.ndarray, pos: np.ndarray, haplotypes: np.ndarray) -> None:
        """Give some of one chromosome's `genes` an effect of a variant near them, and record it."""
        rng = self._rng
        truth = self.truth
        people = self.shape.samples
        egene_share = max(self.shape.egene_share, _LEAST_EGENE_SHARE)
        bystander_chance = _BYSTANDER_SHARE / egene_share / _NULL_NEIGHBOUR_SHARE
        for gene in genes[rng.random(len(genes)) < self.shape.egene_share]:
            near = truth.tss[gene] + rng.laplace(0, _CAUSAL_SPREAD)
            variant = min(int(np.searchsorted(pos, near)), len(pos) - 1)
            dosage = haplotypes[variant].reshape(people, 2).sum(axis=1)
            if dosage.min() == dosage.max():
                continue
            # About half of these can be found, whatever the size of the cohort.
            size = rng.choice([-1, 1]) * rng.gamma(3, 2) / np.sqrt(people) * self._noise[gene]
            neighbour = gene - 1
            has_null_neighbour = neighbour >= genes[0] and truth.kind[neighbour] == "null"
            if has_null_neighbour and rng.random() < bystander_chance:
                truth.loc[neighbour, "kind"] = "bystander"
                size = _STRONG_EFFECT
                self.values[gene] = 0.85 * self.values[neighbour] + 0.35 * self.values[gene]
            self.values[gene] += size * (dosage - dosage.mean()) / dosage.std()
            truth.loc[gene, ["kind", "causal_pos"]] = "egene", pos[variant]

    def counts(self) -> np.ndarray:
        """Poisson reads around log-normal abundances, in libraries of uneven size."""
        rng = self._rng
        level = rng.normal(5.5, 1.8, (len(self.values), 1))
        depth = rng.normal(0, 0.3, self.shape.samples)
        return rng.poisson(np.exp(level + depth + 0.5 * self.values))
