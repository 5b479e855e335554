"""Time plainqtl beside tensorQTL, as in docs/performance.md. Exits with 1 if a target is missed."""

import argparse
import json
import logging
import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks import group_speed, imputation, interaction_speed, panels, peer, trans
from benchmarks.cohorts import LARGE, TISSUE, cohort_files, qtltools_example, simulated
from benchmarks.common import AS_THE_PEERS, Findings
from benchmarks.floors import floors
from benchmarks.large import large_cohorts
from benchmarks.process import measure
from benchmarks.released import RELEASE, unpacked_release

# Changes to the tissue, and to the options of `run`.
GROWTH: dict[str, tuple[dict[str, int], dict[str, int]]] = {
    "the tissue": ({}, {}),
    "34,200 variants": ({"variants": 34_200}, {}),
    "5,000 genes": ({"genes": 5000}, {}),
    "60,000 genes": ({"genes": 60_000}, {}),
    "300 clusters": ({}, {"clusters": 300}),
    "200 samples": ({"samples": 200}, {}),
    "1,500 samples": ({"samples": 1500}, {}),
    "3,000 samples": ({"samples": 3000}, {}),
}
USUAL = ("tissue", "threads", "dosages", "example", "interactions", "groups")
# The last two work in this process, whose peak memory would count in that of any later child.
PARTS = (
    *USUAL,
    "fine_mapping",
    "panel",
    "trans",
    "splicing",
    "growth",
    "large",
    "models",
    "floors",
    "imputation",
)


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_seconds: float
    peak_gb: float
    fit_seconds: float
    scan_seconds: float
    summary: dict[str, Any]

    def scaled_to(self, genes: int) -> "Timing":
        """The scan grows with the genes tested, and the rest is done once."""
        factor = genes / self.summary["tested_genes"]
        seconds = self.seconds + (factor - 1) * self.scan_seconds
        summary = self.summary | {"tested_genes": genes, "pairs": factor * self.summary["pairs"]}
        cpu_seconds = self.cpu_seconds * seconds / self.seconds
        return replace(self, seconds=seconds, cpu_seconds=cpu_seconds, summary=summary)

    def cells(self) -> dict[str, Any]:
        return {
            "pairs, millions": self.summary["pairs"] / 1e6,
            "fit, s": self.fit_seconds,
            "all, s": self.seconds,
            "cores busy": self.cpu_seconds / self.seconds,
            "peak, GB": self.peak_gb,
        }


class Bench:
    def __init__(self, work: Path, peer_environment: Path, peer_genes: int) -> None:
        self.work = work
        self.findings = Findings()
        self._peer_environment = peer_environment
        self._peer_genes = peer_genes

    def cohort(self, **changes: Any) -> dict[str, Path]:
        return cohort_files(simulated(self.work, 0, **(TISSUE | changes)))

    def run(self, name: str = "run", keep: bool = False, **options: Any) -> Timing:
        """One whole process, from its start to its exit."""
        out = self.work / "timed" / name
        usage = measure("run", out=out, **options)
        stages = [
            float(found) for found in re.findall(r"The (?:fit|scan) took ([\d.]+) s", usage.log)
        ]
        if len(stages) != 2:
            raise SystemExit(
                f"The log does not give the times of the fit and the scan:\n{usage.log}"
            )
        fit, scan = stages
        summary = json.loads((out / "summary.json").read_text())
        if not keep:
            shutil.rmtree(out)
        return Timing(usage.seconds, usage.cpu_seconds, usage.peak_gb, fit, scan, summary)

    def compile_kernels(self) -> None:
        shutil.rmtree(self.work / "timed", ignore_errors=True)
        files = self.cohort(genotyped=1, genes=2000, variants=2000, length=2_000_000, dosages=True)
        for options in ({"genotype_field": "DS"}, {}, AS_THE_PEERS | {"null_samples": 100}):
            self.run(**files, **options)
            self.run(**files, **options, source=self._release)

    @cached_property
    def _release(self) -> Path:
        return unpacked_release(self.work)

    def beside_release(self, name: str, ours: Timing, theirs: Timing, target: float | None) -> None:
        ratio = theirs.seconds / ours.seconds
        cells = {"all, s": ours.seconds, f"{RELEASE}, s": theirs.seconds, "ratio": ratio}
        self.findings.add(name, cells, None if target is None else ratio >= target)

    def beside_tensorqtl(
        self, name: str, ours: Timing, files: dict[str, Path], target: float
    ) -> None:
        settings = ours.summary["settings"]
        each = peer.seconds_per_gene(
            python=peer.install_tensorqtl(self._peer_environment),
            files=files,
            genes=self._peer_genes,
            maf=settings["maf"],
            dosages=settings["genotype_field"] == "DS",
            work=self.work / "peer",
        )
        theirs = each * ours.summary["tested_genes"]
        cells = {f"tensorQTL, s, scaled from {self._peer_genes} genes": theirs}
        ratio = theirs / ours.seconds
        self.findings.add(name, ours.cells() | cells | {"ratio": ratio}, ratio >= target)

    @cached_property
    def _tissue(self) -> Timing:
        return self.run("tissue", keep=True, **self.cohort())

    def tissue(self) -> None:
        timing = self._tissue
        self.beside_tensorqtl("a tissue, from GT", timing, self.cohort(), 200)
        released = self.run(**self.cohort(), source=self._release)
        self.beside_release("the same", timing, released, 1.7)
        met = timing.peak_gb <= 3 and timing.fit_seconds <= 90
        self.findings.add("its memory and its fit", timing.cells(), met)

    def fine_mapping(self) -> None:
        egenes, results = self._tissue.summary["egenes_weighted"], self.work / "timed/tissue"
        measure("fine-map", results, region="chr1:1-3000000")  # compiles its kernels
        usage = measure("fine-map", results)
        scaled = usage.seconds * 10_000 / egenes
        cells = {"eGenes": egenes} | usage.cells() | {"seconds, scaled to 10,000": scaled}
        self.findings.add("the tissue", cells, scaled <= 600)

    def panel(self) -> None:
        panels.speed(self.findings, self.cohort()["expression"], self.work)

    def trans(self) -> None:
        trans.tissue(self.findings, self.cohort(), self.work)

    def threads(self) -> None:
        two = self._tissue
        one = self.run(**self.cohort(), threads=1)
        ratio = one.seconds / two.seconds
        ceiling = self._ceiling()
        met = ratio >= min(1.8, 0.95 * ceiling) and one.cpu_seconds < 1.05 * one.seconds
        cells = {"gain from two": ratio, "gain from two separate jobs": ceiling}
        self.findings.add("one thread", one.cells() | cells, met)

    def _ceiling(self) -> float:
        """What the second core is worth to jobs that share nothing: cores may share hardware."""
        files = self.cohort(genotyped=1)
        alone = self.run(**files, threads=1).seconds
        with ThreadPoolExecutor(2) as jobs:
            both = jobs.map(lambda name: self.run(name, **files, threads=1).seconds, ["a", "b"])
            return sum(alone / seconds for seconds in both)

    def dosages(self) -> None:
        """One chromosome stands in for 22, whose dosages would take 50 GB as text."""

        def scaled(files: dict[str, Path], **options: Any) -> Timing:
            return self.run(**files, **options).scaled_to(TISSUE["genes"])

        files = self.cohort(dosages=True, genotyped=1)
        timing = scaled(files, genotype_field="DS")
        self.beside_tensorqtl("a tissue, from DS, scaled", timing, files, 25)
        released = scaled(files, genotype_field="DS", source=self._release)
        self.beside_release("the same", timing, released, 2.5)
        of_calls = scaled(self.cohort(genotyped=1))
        self.findings.add("over the time of calls", {"ratio": timing.seconds / of_calls.seconds})

        files = self.cohort(dosages=True, blur=0.04, genotyped=1)
        timing = scaled(files, genotype_field="DS")
        released = scaled(files, genotype_field="DS", source=self._release)
        self.beside_release("every dosage blurred, scaled", timing, released, None)

    def example(self) -> None:
        files = qtltools_example(self.work)
        self.beside_tensorqtl("the QTLtools example", self.run(**files, **AS_THE_PEERS), files, 15)

    def groups(self) -> None:
        group_speed.groups_of_five(self.findings, self.cohort(genotyped=1), self.work)

    def splicing(self) -> None:
        files = self.cohort(genotyped=1, genes=group_speed.SPLICING_PHENOTYPES)
        group_speed.splicing(self.findings, files, self.work)

    def interactions(self) -> None:
        interaction_speed.ratio(self.findings, self.cohort(genotyped=1), self.work)

    def growth(self) -> None:
        for name, (shape, options) in GROWTH.items():
            timing = self.run(**self.cohort(genotyped=1, **shape), **options)
            self.findings.add(f"one chromosome: {name}", timing.cells())

    def floors(self) -> None:
        floors(self.findings, self.cohort(genotyped=1), self.work)

    def large(self) -> None:
        large_cohorts(self.findings, self.work)

    def models(self) -> None:
        files = cohort_files(simulated(self.work, 0, **LARGE))
        del files["genotypes"]
        fit, ranking = self.work / "peer-fit.parquet", self.work / "ranking"
        fit.unlink(missing_ok=True)
        usage = measure("fit-covariates", **files, model="peer", factors=60, out=fit)
        self.findings.add("peer, 60 factors", usage.cells(), usage.seconds <= 120)
        usage = measure("evaluate", **files, out=ranking, overwrite=True)
        self.findings.add("evaluate", usage.cells(), usage.seconds <= 900 and usage.peak_gb <= 4)

    def imputation(self) -> None:
        imputation.speed(self.findings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    parser.add_argument("--only", nargs="+", choices=PARTS, default=USUAL)
    parser.add_argument("--peer-environment", type=Path, default=Path("build/tensorqtl"))
    parser.add_argument("--peer-genes", type=int, default=40)
    arguments = parser.parse_args()
    if set(arguments.only) & set(USUAL) - {"interactions", "groups"} and not shutil.which("plink2"):
        parser.error("plink2 must be on PATH, to write tensorQTL's input")
    logging.getLogger("plainqtl").addHandler(logging.NullHandler())
    if hasattr(os, "sched_setaffinity"):  # both programs get the same two cores
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    bench = Bench(arguments.work, arguments.peer_environment, arguments.peer_genes)
    bench.compile_kernels()
    for name in PARTS:
        if name in arguments.only:
            bench.findings.begin(name)
            getattr(bench, name)()
    bench.findings.finish()


if __name__ == "__main__":
    main()
