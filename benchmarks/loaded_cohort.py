"""A cohort in memory, so that a check can plant effects in it and run it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cyvcf2
import numpy as np
import pandas as pd

import plainqtl

WINDOW = 1_000_000


def standardised(rows: np.ndarray) -> np.ndarray:
    return (rows - rows.mean(axis=-1, keepdims=True)) / rows.std(axis=-1, keepdims=True)


def squared_correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """r² of each standardised row of `first` with each of `second`."""
    return (first @ second.T / first.shape[-1]) ** 2


@dataclass
class LoadedCohort:
    """It is read by cyvcf2 and pandas, so that no fault of our own readers can hide in a check."""

    vcf: Path
    covariates: Path
    genes: pd.DataFrame  # by id: chrom, start, end
    values: pd.DataFrame  # genes x samples
    variants: pd.DataFrame  # by id: chrom, pos
    dosages: np.ndarray  # variants x samples

    @classmethod
    def read(cls, genotypes: Path, expression: Path, covariates: Path) -> "LoadedCohort":
        bed = pd.read_table(expression, index_col=3)
        genes = bed.iloc[:, :3].set_axis(["chrom", "start", "end"], axis=1)
        vcf = cyvcf2.VCF(str(genotypes), gts012=True)
        places, calls = [], []
        for record in vcf:
            places.append((record.ID, record.CHROM, record.POS))
            calls.append(record.gt_types.astype(np.int8))
        variants = pd.DataFrame(places, columns=["id", "chrom", "pos"]).set_index("id")
        return cls(genotypes, covariates, genes, bed[vcf.samples], variants, np.stack(calls))

    @property
    def samples(self) -> pd.Index:
        return self.values.columns

    def known_covariates(self) -> pd.DataFrame:
        """Covariates x samples."""
        return pd.read_table(self.covariates, sep=r"\s+", index_col=0)[self.samples]

    def standardised_dosages(self, ids: Iterable[str]) -> np.ndarray:
        return standardised(self.dosages[self.variants.index.get_indexer(list(ids))])

    def common_near_genes(self) -> Iterator[np.ndarray]:
        """For each gene, the standardised dosages in its window with a MAF of 0.1 or more."""
        common = abs(self.dosages.mean(axis=1) - 1) <= 0.8
        for chrom, genes in self.genes.groupby("chrom", sort=False):
            kept = common & (self.variants.chrom == chrom).to_numpy()
            positions = self.variants.pos[kept].to_numpy()
            dosages = standardised(self.dosages[kept])
            for tss in genes.end:
                yield dosages[abs(positions - tss) < WINDOW]

    def write_variable(self, work: Path, values: np.ndarray) -> Path:
        path = work / "variable.tsv"
        pd.Series(values, self.samples).to_csv(path, sep="\t", header=False)
        return path

    def run(self, work: Path, values: np.ndarray | pd.DataFrame, **options: Any) -> Path:
        """Run it with `values` for its expression, which stay in `work` as expression.bed."""
        table = pd.DataFrame(np.asarray(values), self.genes.index, self.samples)
        genes = self.genes.rename(columns={"chrom": "#chr"}).assign(phenotype_id=self.genes.index)
        genes.join(table).to_csv(work / "expression.bed", sep="\t", index=False)
        return plainqtl.run(
            genotypes=self.vcf,
            expression=work / "expression.bed",
            covariates=self.covariates,
            out=work / "results",
            overwrite=True,
            **options,
        )
