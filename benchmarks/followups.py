"""Check groups, interactions and independent signals: against known truth, and against tensorQTL.

    python -m benchmarks.followups groups interactions example-interactions signals
    python -m benchmarks.followups peer-interactions peer-signals --tensorqtl VENV/bin/python

These are the figures of docs/follow-up-analyses.md. Exits with 1 if any misses its target.
"""

import argparse
import logging
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cyvcf2
import numpy as np
import pandas as pd

import plainqtl
from benchmarks.common import AS_THE_PEERS, Findings, cohort_files, qtltools_example

WINDOW = 1_000_000
Row = tuple[str, dict[str, Any], bool]  # a name, figures, and whether they meet the target


@dataclass
class Cohort:
    vcf: Path
    covariates: Path
    genes: pd.DataFrame  # by id: chrom, start, end
    values: pd.DataFrame  # genes x samples
    variants: pd.DataFrame  # by id: chrom, pos
    dosages: np.ndarray

    @classmethod
    def read(cls, genotypes: Path, expression: Path, covariates: Path) -> "Cohort":
        table, calls = pd.read_table(expression, index_col=3), cyvcf2.VCF(genotypes, gts012=True)
        records = [(v.ID, v.CHROM, v.POS, v.gt_types.astype(np.int8)) for v in calls]
        variants = pd.DataFrame(records, columns=["id", "chrom", "pos", "calls"]).set_index("id")
        genes = table.iloc[:, :3].set_axis(["chrom", "start", "end"], axis=1)
        dosages = np.stack(variants.pop("calls"))
        return cls(genotypes, covariates, genes, table[calls.samples], variants, dosages)

    def common_near_genes(self) -> Iterator[np.ndarray]:
        """For each gene, the standardised dosages in its window with a MAF of 0.1 or more."""
        common = abs(self.dosages.mean(axis=1) - 1) <= 0.8
        for chrom, genes in self.genes.groupby("chrom", sort=False):
            own = common & (self.variants.chrom == chrom).to_numpy()
            pos, dosages = self.variants.pos[own].to_numpy(), standardised(self.dosages[own])
            for tss in genes.end:
                yield dosages[abs(pos - tss) < WINDOW]

    def write_bed(self, path: Path, values: np.ndarray | pd.DataFrame) -> Path:
        table = pd.DataFrame(np.asarray(values), self.genes.index, self.values.columns)
        genes = self.genes.rename(columns={"chrom": "#chr"}).assign(phenotype_id=self.genes.index)
        genes.join(table).to_csv(path, sep="\t", index=False)
        return path

    def write_variable(self, path: Path, values: np.ndarray) -> Path:
        pd.Series(values, self.values.columns).to_csv(path, sep="\t", header=False)
        return path

    def run(self, folder: Path, values: np.ndarray | pd.DataFrame, **options: Any) -> Path:
        return plainqtl.run(
            genotypes=self.vcf, expression=self.write_bed(folder / "expression.bed", values),
            covariates=self.covariates, out=folder / "run", overwrite=True, **options,
        )  # fmt: skip

    def r2(self, first: list[str], second: list[str]) -> np.ndarray:
        one, other = (
            standardised(self.dosages[self.variants.index.get_indexer(ids)])
            for ids in (first, second)
        )
        return (one @ other.T / one.shape[1]) ** 2


def standardised(rows: np.ndarray) -> np.ndarray:
    return (rows - rows.mean(axis=-1, keepdims=True)) / rows.std(axis=-1, keepdims=True)


def backgrounds(
    folder: Path, args: argparse.Namespace
) -> Iterator[tuple[Cohort, np.random.Generator]]:
    """Cohorts with hidden factors and no eQTL; each gene has about unit variance."""
    for seed in args.seeds:
        made = plainqtl.simulate(
            out=folder / "cohort", samples=args.samples, genes=2000, egene_share=0, seed=seed,
            overwrite=True,
        )  # fmt: skip
        yield Cohort.read(**cohort_files(made)), np.random.default_rng([seed, 99])


def uniformity(name: str, pvalues: list[float], more: dict[str, Any] | None = None) -> Row:
    shares = {f"p < {x}": np.mean(np.less(pvalues, x)) for x in (0.5, 0.05, 0.01, 0.001)}
    return name, {"nulls": len(pvalues)} | shares | (more or {}), 0.04 <= shares["p < 0.05"] <= 0.06


def groups(folder: Path, args: argparse.Namespace) -> Iterator[Row]:
    """Null groups of about three members, with a shared TSS."""
    found: dict[str, list[float]] = {}
    for cohort, rng in backgrounds(folder, args):
        first = (rng.random(len(cohort.genes)) < 1 / 3) | ~cohort.genes.chrom.duplicated()
        group = first.cumsum()
        cohort.genes = cohort.genes.groupby(group).transform("first")
        ("group" + group.astype(str)).to_csv(folder / "groups.tsv", sep="\t", header=False)
        by_group = cohort.values.groupby(group)
        shares = np.exp(cohort.values)
        cases = {
            "correlated": 0.45 * cohort.values
            + 0.9 * standardised(by_group.transform("sum").values),
            "shares of a total": shares / (0.2 + shares.groupby(group).transform("sum")),
        }
        for case, values in cases.items():
            for model in args.models:
                run = cohort.run(
                    folder, values, model=model, null_samples=1000, transform="rank-normal",
                    phenotype_groups=folder / "groups.tsv",
                )  # fmt: skip
                p = pd.read_parquet(run / "groups.parquet").pval_beta.dropna()
                found.setdefault(f"{case}, {model}", []).extend(p)
    return (uniformity(name, pvalues) for name, pvalues in found.items())


def interactions(folder: Path, args: argparse.Namespace) -> Iterator[Row]:
    """Every gene has an eQTL and an effect of the variable. One in ten has an interaction too."""
    found: dict[str, list[float]] = {}
    power: dict[str, list[bool]] = {}
    for cohort, rng in backgrounds(folder, args):
        base = cohort.values.to_numpy()
        genes, people = base.shape
        x = np.array([rng.choice(near) for near in cohort.common_near_genes()])
        main = rng.choice([-1, 1], (genes, 1)) * rng.uniform(0.2, 0.8, (genes, 1))
        treated, real = rng.random(people) < 0.3, np.arange(genes) % 10 == 0
        cases = {
            "skewed variable": (rng.gamma(2, 1, people), base),
            "two groups, unequal noise": (1.0 * treated, base * (1 + treated)),
            "a hidden factor": (np.linalg.svd(base, full_matrices=False)[2][0], base),
        }
        for case, (variable, noise) in cases.items():
            z = standardised(variable)
            values = (
                noise + (main + 0.4 * np.outer(real, z)) * x + rng.normal(0, 0.3, main.shape) * z
            )
            path = cohort.write_variable(folder / "variable.tsv", variable)
            for model in args.models:
                run = cohort.run(folder, values, model=model, null_samples=100, interaction=path)
                table = pd.read_parquet(run / "interaction_genes.parquet").set_index("phenotype_id")
                table = table.loc[cohort.genes.index]
                found.setdefault(f"{case}, {model}", []).extend(table.pval_beta[~real].dropna())
                power.setdefault(f"{case}, {model}", []).extend(table.qval[real] <= 0.05)
    for name, pvalues in found.items():
        yield uniformity(name, pvalues, {"real ones found": np.mean(power[name])})


def example_interactions(folder: Path, args: argparse.Namespace) -> Iterator[Row]:
    """Real eQTLs and real noise, with a random variable, which interacts with nothing."""
    cohort, found = Cohort.read(**qtltools_example(folder)), dict[str, list[float]]()
    for seed in args.seeds:
        variable = np.random.default_rng(seed).gamma(2, 1, cohort.values.shape[1])
        path = cohort.write_variable(folder / "variable.tsv", variable)
        for transform in ("rank-normal", "none"):
            run = cohort.run(
                folder, cohort.values, model="none", transform=transform, null_samples=10,
                window=WINDOW // 4, interaction=path,
            )  # fmt: skip
            p = pd.read_parquet(run / "interaction_genes.parquet").pval_beta.dropna()
            found.setdefault(f"--transform {transform}", []).extend(p)
    return (uniformity(name, pvalues) for name, pvalues in found.items())


def signals(folder: Path, args: argparse.Namespace) -> Iterator[Row]:
    """Half of the genes are null, a quarter have one causal variant, and a quarter two unlinked."""
    seconds: dict[str, list[bool]] = {model: [] for model in args.models}
    both: dict[str, list[bool]] = {model: [] for model in args.models}
    for cohort, rng in backgrounds(folder, args):
        values, causal = cohort.values.to_numpy().copy(), {}
        for gene, near in enumerate(cohort.common_near_genes()):
            x = rng.choice(near)
            if gene % 4 == 0:
                chosen, sizes = np.array([x]), rng.uniform(0.2, 1, 1)
            elif gene % 4 == 2:
                other = rng.choice(near[(near @ x / len(x)) ** 2 < 0.02])
                chosen, sizes = np.array([x, other]), rng.uniform(0.5, 0.8, 2)
            else:
                continue
            values[gene] += (sizes * rng.choice([-1, 1], len(sizes))) @ chosen
            causal[cohort.genes.index[gene]] = chosen
        for model in args.models:
            run = cohort.run(folder, values, model=model)
            table = pd.read_parquet(plainqtl.call_independent(run, overwrite=True))
            leads = standardised(
                cohort.dosages[cohort.variants.index.get_indexer(table.variant_id)]
            )
            rows = table.groupby("phenotype_id").indices
            for name, chosen in causal.items():
                own = leads[rows.get(name, [])]
                if len(chosen) == 2:
                    tagged = (chosen @ own.T / own.shape[1]) ** 2 > 0.5
                    both[model].append(tagged.any(axis=1).all())
                elif len(own):
                    seconds[model].append(len(own) > 1)
    for model in args.models:
        second, two = np.mean(seconds[model]), np.mean(both[model])
        figures = {"eGenes with one": len(seconds[model]), "given a second": second}
        figures |= {"genes with two": len(both[model]), "both found": two}
        yield model, figures, second <= 0.055 and two >= 0.95


def example(folder: Path, args: argparse.Namespace) -> Cohort:
    """The QTLtools example, with genotypes and covariates also in forms that tensorQTL reads."""
    if not args.tensorqtl:
        sys.exit("Give --tensorqtl, the python of an environment that has tensorQTL.")
    cohort = Cohort.read(**qtltools_example(folder))
    samples, pos = cohort.values.columns, cohort.variants.pos
    known = pd.read_csv(cohort.covariates, sep=" ", index_col=0)[samples]
    known.to_csv(folder / "covariates.tsv", sep="\t")
    places = pd.DataFrame({"chr": cohort.variants.chrom, "start": pos - 1, "end": pos})
    calls = pd.DataFrame(cohort.dosages, pos.index, samples)
    places.assign(id=pos.index).join(calls).to_parquet(folder / "calls.bed.parquet", index=False)
    return cohort


def tensorqtl(folder: Path, args: argparse.Namespace, mode: str, *flags: Any) -> None:
    command = [args.tensorqtl, "-m", "tensorqtl", "calls.bed.parquet", "expression.bed", "peer"]
    command += ["--covariates", "covariates.tsv", "--seed", "1", "--mode", mode, *map(str, flags)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"tensorQTL failed:\n{done.stderr[-2000:]}")


def peer_interactions(folder: Path, args: argparse.Namespace) -> Iterator[Row]:
    """Every tenth gene. A slope near zero has no relative error, so it is taken against its s.e."""
    cohort, rng = example(folder, args), np.random.default_rng(0)
    cohort.genes, cohort.values = cohort.genes[::10], cohort.values[::10]
    people = cohort.values.shape[1]
    cases = {"continuous": rng.gamma(2, 1, people), "binary": 1.0 * (rng.random(people) < 0.4)}
    for case, variable in cases.items():
        path = cohort.write_variable(folder / "variable.tsv", variable.round(4))
        run = cohort.run(
            folder, cohort.values, model="none", maf=0, null_samples=10, interaction=path,
            interaction_null_samples=10,
        )  # fmt: skip
        tensorqtl(folder, args, "cis_nominal", "--interaction", path)
        ours, theirs = (
            pd.read_parquet(file).set_index(["phenotype_id", "variant_id"])
            for file in (
                run / "interaction_pairs.parquet",
                folder / "peer.cis_qtl_pairs.chr22.parquet",
            )
        )
        shared = ours.index.intersection(theirs.index)
        counts = {"ours": len(ours), "theirs": len(theirs), "shared": len(shared)}
        ours, theirs = ours.loc[shared], theirs.loc[shared]
        for term in ("g", "i", "gi"):
            b, se, p = f"b_{term}", f"b_{term}_se", f"pval_{term}"
            gaps = {
                "slope": abs(ours[b] - theirs[b]) / np.maximum(abs(theirs[b]), theirs[se]),
                "se": abs(ours[se] / theirs[se] - 1),
                "p": abs(ours[p] / theirs[p] - 1),
            }
            worst = {name: float(gap.max(skipna=False)) for name, gap in gaps.items()}
            yield f"{case}, {term}", counts | worst, all(gap < 1e-3 for gap in worst.values())


def peer_signals(folder: Path, args: argparse.Namespace) -> Iterator[Row]:
    """tensorQTL starts from our exported eGenes, so both search the same genes with one cut."""
    cohort = example(folder, args)
    run = cohort.run(folder, cohort.values, null_samples=args.permutations, **AS_THE_PEERS)
    ours = pd.read_parquet(plainqtl.call_independent(run))
    plainqtl.export(run, out=folder, prefix="ours", significant_only=True)
    flags = "--cis_output", "ours.cis_qtl.txt.gz", "--permutations", args.permutations
    tensorqtl(folder, args, "cis_independent", *flags)
    theirs = pd.read_csv(folder / "peer.cis_independent_qtl.txt.gz", sep="\t")
    cut = pd.read_parquet(run / "genes.parquet").query("qval <= 0.05").pval_beta.max()
    same, borderline, other, gap = 0, 0, 0, 0.0
    for name, own in ours.groupby("phenotype_id"):
        peer = theirs[theirs.phenotype_id == name]
        tied = cohort.r2(list(own.variant_id), list(peer.variant_id)) > 1 - 1e-9
        if len(own) == len(peer) and tied.diagonal().all():
            same += 1
            columns = ["slope", "slope_se"]
            gap = max(gap, abs(abs(own[columns].values / peer[columns].values) - 1).max())
        else:
            longer = own if len(own) > len(peer) else peer
            near_cut = len(own) != len(peer) and longer.pval_beta.max() > cut / 2
            borderline, other = borderline + near_cut, other + (not near_cut)
            print(name, *(x[["variant_id", "pval_beta"]].values.tolist() for x in (own, peer)))
    figures = {"cut": cut, "our signals": len(ours), "theirs": len(theirs), "same genes": same}
    figures |= {"borderline": borderline, "other": other, "slope and se": gap}
    yield "independent signals", figures, not other and gap < 1e-3


_CHECKS = groups, interactions, example_interactions, signals, peer_interactions, peer_signals
CHECKS = {check.__name__.replace("_", "-"): check for check in _CHECKS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checks", nargs="+", choices=CHECKS)
    parser.add_argument("--models", nargs="+", default=["cmk", "pca"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--tensorqtl", help="the python of an environment that has tensorQTL")
    parser.add_argument("--permutations", type=int, default=1000, help="for peer-signals")
    args, findings = parser.parse_args(), Findings()
    logging.getLogger("plainqtl").addHandler(logging.NullHandler())
    for name in args.checks:
        with tempfile.TemporaryDirectory() as folder:
            for row in CHECKS[name](Path(folder), args):
                findings.add(*row)
    findings.finish()


if __name__ == "__main__":
    main()
