"""`replicate`, `lookup` and the export for mashr: against known truth, on real data, at scale."""

import re
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import plainqtl
from benchmarks.cohorts import TISSUE, cohort_files, geuvadis_files, simulated
from benchmarks.common import Findings, Setup
from benchmarks.loaded_cohort import LoadedCohort, standardised
from benchmarks.process import measure

_PEOPLE = 200  # in a tissue; the cohort has twice as many
_SHAPE = {"samples": 2 * _PEOPLE, "genes": 2000, "chromosomes": 10, "variants": 2000}
_EGENE_SHARE = 0.5
_CAUSAL_SPREAD = 30_000
_STRONG, _WEAK = (0.35, 0.6), (0.1, 0.35)  # effects, in standard deviations of the rest
_SAME_DONORS = 0.5  # the correlation of a donor's expression in two tissues
_TISSUES = 49
_MANUAL = Path(__file__).parents[1] / "docs/across-tissues.md"


@dataclass
class _Tissues:
    """A cohort without eQTLs, and a variant near each gene that a tissue may give an effect."""

    cohort: LoadedCohort
    causal: np.ndarray  # [genes, samples] standardised dosages
    work: Path

    @classmethod
    def make(cls, setup: Setup, rng: np.random.Generator) -> "_Tissues":
        cohort = _cohort(setup.work)
        common = cohort.variants[abs(cohort.dosages.mean(axis=1) - 1) <= 0.8]
        ids = []
        for gene in cohort.genes.itertuples():
            positions = common.pos[common.chrom == gene.chrom]
            ids.append(abs(positions - gene.end - rng.laplace(0, _CAUSAL_SPREAD)).idxmin())
        return cls(cohort, cohort.standardised_dosages(ids), setup.work / "tissues")

    def run(self, name: str, rest: np.ndarray, effects: np.ndarray, half: int, **more: Any) -> Path:
        folder = self.work / name
        folder.mkdir(parents=True, exist_ok=True)
        people = self.cohort.samples[half * _PEOPLE : (half + 1) * _PEOPLE]
        (folder / "samples.txt").write_text("\n".join(people) + "\n")
        values = rest + effects[:, None] * self.causal
        return self.cohort.run(folder, values, samples=folder / "samples.txt", **more)

    def rest(self, rng: np.random.Generator, correlation: float) -> np.ndarray:
        """Expression with the cohort's co-expression, and this much of each donor's own values."""
        own = self.cohort.values.to_numpy()
        mixing = rng.standard_normal((own.shape[1], own.shape[1]))
        fresh = standardised(own @ np.linalg.qr(mixing)[0])
        return correlation * own + np.sqrt(1 - correlation**2) * fresh


@cache
def _cohort(work: Path) -> LoadedCohort:
    folder = simulated(work, 0, **_SHAPE, egene_share=0)
    return LoadedCohort.read(**cohort_files(folder))


def _effects(rng: np.random.Generator, sizes: tuple[float, float]) -> np.ndarray:
    genes = _SHAPE["genes"]
    has_effect = rng.random(genes) < _EGENE_SHARE
    return has_effect * rng.choice([-1, 1], genes) * rng.uniform(*sizes, genes)


def _replicate(runs: dict[str, Path], setup: Setup, at: str = "best") -> pd.DataFrame:
    out = setup.work / "replication"
    plainqtl.replicate(runs.values(), label=list(runs), at=at, out=out, overwrite=True)
    return pd.read_parquet(out / "replication.parquet").set_index(["discovery", "replication"])


def _cells(row: pd.Series) -> dict[str, Any]:
    return {
        "pairs": row.n_pairs,
        "pi1": row.pi1,
        "interval": f"{row.pi1_lower:.2f} to {row.pi1_upper:.2f}",
        "same sign": row.same_sign,
        "shared donors": row.shared_donors,
    }


def known_sharing(findings: Findings, setup: Setup) -> None:
    """With other donors, the interval must hold the truth; for weak effects, it may lie below."""
    rng = np.random.default_rng(0)
    tissues = _Tissues.make(setup, rng)
    for strength, sizes in (("strong", _STRONG), ("weak", _WEAK)):
        effects = _effects(rng, sizes)
        runs = {"first": tissues.run("first", tissues.rest(rng, 1), effects, half=0)}
        cases = {f"{share:.0%} shared": (share, 1) for share in (0, 0.5, 1)}
        cases["0% shared, the same donors"] = 0, 0
        truth = {}
        for number, (name, (share, half)) in enumerate(cases.items()):
            own = effects * (rng.random(len(effects)) < share)
            truth[name] = pd.Series(own != 0, tissues.cohort.genes.index)
            runs[name] = tissues.run(str(number), tissues.rest(rng, _SAME_DONORS), own, half)
        table = _replicate(runs, setup)
        pairs = pd.read_parquet(setup.work / "replication/replication_pairs.parquet")
        pairs = pairs.query("discovery == 'first' and status == 'tested'")
        for name, is_real in truth.items():
            row = table.loc["first", name]
            real = is_real[pairs.phenotype_id[pairs.replication == name]].mean()
            met = row.pi1_lower <= real and (real <= row.pi1_upper or sizes == _WEAK)
            cells = {"true share": real} | _cells(row)
            findings.add(f"{strength}, {name}", cells, None if row.shared_donors else met)


def real_cohorts(findings: Findings, setup: Setup) -> None:
    """Two halves of one cohort have the same eQTLs, so most must replicate."""

    def run(name: str, **options: Any) -> Path:
        return plainqtl.run(out=setup.work / "real-tissues" / name, overwrite=True, **options)

    yeast = {
        condition: run(
            condition,
            genotypes=setup.reference("data/yeast/genotypes.vcf.gz"),
            expression=setup.reference(f"data/yeast/expression.{condition}.bed.gz"),
        )
        for condition in ("glucose", "ethanol")
    }
    for (first, second), row in _replicate(yeast, setup).iterrows():
        findings.add(f"yeast, {first} in {second}", _cells(row), row.shared_donors > 0)

    files = geuvadis_files(setup)
    people = pd.read_table(files["expression"], nrows=0).columns[4:]
    people = np.random.default_rng(0).permutation(people)
    halves = {}
    for name, half in zip(("one half", "the other"), np.array_split(people, 2), strict=True):
        (setup.work / "half.txt").write_text("\n".join(half) + "\n")
        halves[name] = run(name, samples=setup.work / "half.txt", **files)
    for (first, second), row in _replicate(halves, setup).iterrows():
        met = row.pi1 > 0.7 and row.same_sign > 0.85 and row.shared_donors == 0
        findings.add(f"GEUVADIS, {first} in {second}", _cells(row), met)
    for (first, second), row in _replicate(halves, setup, at="lead").iterrows():
        findings.add(f"GEUVADIS, {first} in {second}, at the leads", _cells(row))


def mashr(findings: Findings, setup: Setup) -> None:
    """The manual's lines, on five tissues of the same donors. One lacks the rarer variants."""
    rng = np.random.default_rng(1)
    tissues = _Tissues.make(setup, rng)
    effects = _effects(rng, _WEAK)
    patterns = np.array([[1, 1, 1, 1, 1], [1, 1, 0, 0, 0], [0, 0, 0, 1, 0]])
    effects = effects[:, None] * patterns[rng.choice(3, len(effects), p=[0.6, 0.2, 0.2])]
    runs = [
        tissues.run(str(i), tissues.rest(rng, _SAME_DONORS), own, half=0, maf=0.01 if i else 0.15)
        for i, own in enumerate(effects.T)
    ]
    folder = setup.work / "mashr"
    plainqtl.export(runs, format="mashr", out=folder / "tables", overwrite=True)
    (lines,) = re.findall(r"```r\n(.*?)```", _MANUAL.read_text("utf-8"), re.S)
    (folder / "fit.R").write_text(
        lines
        + "write.table(ashr::get_lfsr(result), 'lfsr.tsv', sep = '\\t')\n"
        + "write.table(ashr::get_pm(result), 'mean.tsv', sep = '\\t')\n"
    )
    done = subprocess.run([setup.rscript, "fit.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"R failed:\n{done.stderr[-2000:]}")

    tests = pd.read_table(folder / "tables/mashr.strong.tests.tsv.gz", index_col=0)
    genes = tissues.cohort.genes.index.get_indexer(tests.phenotype_id)
    ld = (tissues.cohort.standardised_dosages(tests.variant_id) * tissues.causal[genes]).sum(axis=1)
    signs = np.sign(effects[genes] * ld[:, None])
    lfsr, mean = (pd.read_table(folder / x).loc[tests.index] for x in ("lfsr.tsv", "mean.tsv"))
    is_right = np.sign(mean.to_numpy()) == signs
    alone = [pd.read_parquet(run / "genes.parquet").set_index("phenotype_id") for run in runs]
    is_egene = np.array([own.qval_weighted[tests.phenotype_id] <= 0.05 for own in alone]).T

    def score(are_right: np.ndarray) -> dict[str, Any]:
        return {"right": int(are_right.sum()), "false share": 1 - are_right.mean()}

    by_itself = score(effects[genes][is_egene] != 0)
    together = score(is_right[lfsr.to_numpy() < 0.05])
    findings.add("each tissue alone, qval_weighted", by_itself)
    met = together["right"] > by_itself["right"] and together["false share"] <= 0.05
    findings.add("mashr, lfsr below 0.05", together, met)


def many_tissues(findings: Findings, setup: Setup) -> None:
    """One run of the reference tissue stands in for all, so it is read from the file cache."""
    run = setup.work / "tissue-run"
    if not (run / "summary.json").exists():
        measure("run", out=run, **cohort_files(simulated(setup.work, 0, **TISSUE)))
    runs, out = [run] * _TISSUES, setup.work / "many-tissues"
    alone: dict[str, Any] = {"threads": 1, "overwrite": True}
    leads = {"pairs": run / "egenes.tsv", "out": out / "found.parquet", **alone}
    used = measure("lookup", run, **leads)
    findings.add("lookup of the eGenes' leads, one tissue", used.cells(), used.cpu_seconds < 30)
    used = measure("export", *runs, format="mashr", out=out, **alone)
    met = used.cpu_seconds < 600 and used.peak_gb <= 3
    findings.add(f"export for mashr, {_TISSUES} tissues", used.cells(), met)
    used = measure("replicate", *runs[:3], out=out, **alone)
    findings.add("replicate, 3 tissues", used.cells())
