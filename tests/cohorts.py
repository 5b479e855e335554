"""Small cohorts held in memory, which a test can alter and then write in any form."""

import gzip
import json
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pysam

import plainqtl
from plainqtl.simulation.cohort import SimulatedCohort
from plainqtl.simulation.settings import SimulationSettings

TESTDATA = Path(__file__).parents[1] / "testdata"
VCF_HEADER = [
    "##fileformat=VCFv4.2",
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
    '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">',
    '##FORMAT=<ID=HDS,Number=2,Type=Float,Description="Dosage of each haplotype">',
    '##FORMAT=<ID=GP,Number=G,Type=Float,Description="Genotype probabilities">',
]


@dataclass
class Cohort:
    samples: list
    genes: pd.DataFrame  # chrom, start, end, phenotype_id
    values: np.ndarray  # genes x samples
    covariates: pd.DataFrame  # covariates x samples
    variants: pd.DataFrame  # chrom, pos, id, ref, alt
    dosages: np.ndarray  # variants x samples, NaN where missing
    truth: pd.DataFrame

    def copy(self):
        return Cohort(*(value.copy() for value in vars(self).values()))

    def with_genes(self, rows):
        genes = self.genes.iloc[rows].reset_index(drop=True)
        return replace(self, genes=genes, values=self.values[rows])

    def with_variants(self, rows):
        variants = self.variants.iloc[rows].reset_index(drop=True)
        return replace(self, variants=variants, dosages=self.dosages[rows])

    def with_samples(self, columns):
        return replace(
            self,
            samples=[self.samples[i] for i in columns],
            values=self.values[:, columns],
            covariates=self.covariates.iloc[:, columns],
            dosages=self.dosages[:, columns],
        )

    def bed(self):
        table = pd.concat([self.genes, pd.DataFrame(self.values, columns=self.samples)], axis=1)
        return table.rename(columns={"chrom": "#chr"})

    def records(self, field="GT"):
        @cache
        def cell(value):
            if field == "DS":
                return "." if np.isnan(value) else f"{value:g}"
            return "./." if np.isnan(value) else ("0/0", "0/1", "1/1")[int(value)]

        return [
            [*map(str, variant), ".", ".", ".", field, *map(cell, row)]
            for variant, row in zip(self.variants.to_numpy(), self.dosages.tolist(), strict=True)
        ]

    def write(self, folder, field="GT"):
        """The three files, as keyword arguments of `plainqtl.run`."""
        folder.mkdir(parents=True, exist_ok=True)
        self.bed().to_csv(folder / "expression.bed", sep="\t", index=False, na_rep="NA")
        self.covariates.to_csv(folder / "covariates.tsv", sep="\t", index_label="ID", na_rep="NA")
        return {
            "genotypes": write_vcf(folder / "genotypes.vcf", self.samples, self.records(field)),
            "expression": folder / "expression.bed",
            "covariates": folder / "covariates.tsv",
        }

    def run(self, folder, field="GT", **options):
        options = {"null_samples": 200} | self.write(folder, field) | options
        return Run(plainqtl.run(out=folder / "out", **options))


def simulate(seed=0, **shape):
    shape = {"samples": 70, "genes": 150, "chromosomes": 3, "variants": 200} | shape
    made = SimulatedCohort(SimulationSettings(**{"length": 8_000_000} | shape), seed)
    variants, dosages = [], []
    for chrom, pos, haplotypes in made.genotypes():
        variants += [(chrom, place, f"rs{chrom[3:]}{place:09d}", "A", "G") for place in pos]
        dosages.append(haplotypes[:, ::2] + haplotypes[:, 1::2])
    truth = made.truth
    genes = pd.DataFrame({"chrom": truth.chrom, "start": truth.tss - 1, "end": truth.tss})
    covariates = made.covariates.assign(sex=1 + (made.covariates.sex == "male"))[["age", "sex"]]
    return Cohort(
        made.samples,
        genes.assign(phenotype_id=truth.phenotype_id),
        made.values.round(6),
        covariates.T.astype(float),
        pd.DataFrame(variants, columns=["chrom", "pos", "id", "ref", "alt"]),
        np.concatenate(dosages).astype(float),
        truth,
    )


def write_vcf(path, samples, records, header=VCF_HEADER):
    contigs = [f"##contig=<ID={name}>" for name in dict.fromkeys(row[0] for row in records)]
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    lines = [*header, *contigs, *("\t".join(row) for row in [columns, *records])]
    path.write_text("\n".join(lines) + "\n")
    return path


def bgzip(path, index=None):
    """A bgzipped copy made by htslib, with a "tbi" or "csi" index if asked."""
    target = Path(f"{path}.{index or 'bare'}.gz")
    pysam.tabix_compress(str(path), str(target), force=True)
    if index:
        pysam.tabix_index(str(target), preset="vcf", csi=index == "csi", force=True)
    return target


def gzipped(path):
    target = Path(f"{path}.plain.gz")
    target.write_bytes(gzip.compress(path.read_bytes()))
    return target


class Run:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.summary = json.loads((self.folder / "summary.json").read_text())
        self.genes = self.table("genes").set_index("phenotype_id")
        self.pairs = self.table("pairs")

    def table(self, name):
        return pd.read_parquet(self.folder / f"{name}.parquet")

    def warned(self, text):
        return any(text in warning for warning in self.summary["warnings"])


def assert_same(first, second, rtol=0.0, ignore=()):
    """Two runs agree: exactly, or within `rtol` and one null sample."""
    for name in ("genes", "pairs", "significant_pairs"):
        one, other = (
            run.table(name).drop(columns=list(ignore), errors="ignore") for run in (first, second)
        )
        if rtol and name == "genes":
            assert (abs(one.pop("pval_perm") - other.pop("pval_perm")) * one.n_null).max() < 1.5
        pd.testing.assert_frame_equal(
            one, other, check_exact=not rtol, **({"rtol": rtol, "atol": 1e-6} if rtol else {})
        )
