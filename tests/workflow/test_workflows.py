"""The cluster recipes give what one `run` gives."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pgenlib
import pytest
from cohorts import TESTDATA, Run, assert_same
from typer.main import get_command

import plainqtl
from plainqtl.cli.main import app

WORKFLOWS = Path(__file__).parents[2] / "workflow"
COUNTS = {"counts": TESTDATA / "counts.gct.gz", "genes": TESTDATA / "genes.gtf.gz"}
# Runs each job at once, and each task of an array in turn.
SBATCH = """#!/usr/bin/env bash
set -e
last=1
for word; do
    case $word in --array=*) last=${word#*-*-*-} ;; --wrap=*) job=${word#--wrap=} ;; esac
done
for task in $(seq "$last"); do SLURM_ARRAY_TASK_ID=$task sh -c "$job"; done
echo 1
"""


needs_snakemake = pytest.mark.skipif(not shutil.which("snakemake"), reason="it is not installed")


def attempt(command, *first_on_path):
    folders = [*first_on_path, Path(sys.executable).parent, os.environ["PATH"]]
    environment = os.environ | {"PATH": os.pathsep.join(map(str, folders))}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def execute(command, *first_on_path):
    result = attempt(command, *first_on_path)
    assert result.returncode == 0, result.stderr


def snakemake(config, folder, *flags):
    """The command that runs the workflow in `folder`, with nothing but this configuration."""
    (folder / "own.json").write_text(json.dumps(config, default=str))
    places = ["-s", WORKFLOWS / "snakemake/Snakefile", "-d", folder]
    return ["snakemake", *places, "--configfile", folder / "own.json", "--cores", "2", *flags]


def write_plink(cohort, prefix):
    variants = cohort.variants.set_axis(["#CHROM", "POS", "ID", "REF", "ALT"], axis=1)
    variants.to_csv(f"{prefix}.pvar", sep="\t", index=False)
    Path(f"{prefix}.psam").write_text("\n".join(["#IID", *cohort.samples]) + "\n")
    path, calls = f"{prefix}.pgen".encode(), cohort.dosages.astype("int8", order="C")
    with pgenlib.PgenWriter(path, len(cohort.samples), len(variants), False) as writer:
        writer.append_biallelic_batch(calls)
    return prefix


@needs_snakemake
def test_snakemake(inputs, default_run, tmp_path):
    files = {name: str(path) for name, path in inputs.items()}
    quick = {"chunks": 1, "scan_flags": "--window 10000"}
    tissues = {"demo": files, "no covariates": {"expression": files["expression"]} | quick}
    config = {"genotypes": [files["genotypes"]], "tissues": tissues, "chunks": 2, "out": "out"}
    (tmp_path / "own.json").write_text(json.dumps(config))
    folder = WORKFLOWS / "snakemake"
    configs = ["--configfile", folder / "config.yaml", tmp_path / "own.json"]
    execute(["snakemake", "-s", folder / "Snakefile", "-d", tmp_path, "--cores", "2", *configs])
    assert_same(Run(tmp_path / "out/demo"), default_run, 2e-4)
    assert Run(tmp_path / "out/no covariates").summary["covariates"]["used"] == []


def with_every_step(inputs, gene):
    return {
        "genotypes": inputs["genotypes"],
        "tissues": {"it's mine": COUNTS | {"covariates": inputs["covariates"]}},
        "chunks": 2,
        "normalize_flags": "--min-reads 20",
        "fit_flags": "--model pca --factors 5",
        "scan_flags": "--window 100000",
        "independent": True,
        "fine_map": True,
        "fold_change": True,
        "predict_weights": True,
        "predict_weights_flags": "--folds 2",
        "coloc": {"a trait": TESTDATA / "gwas.tsv.gz"},
        "export": {"tensorqtl": "--prefix p --significant-only"},
        "plot": [gene],
    }


@needs_snakemake
def test_snakemake_plans_commands_that_the_program_understands(inputs, tmp_path):
    config = with_every_step(inputs, "a-gene")
    done = attempt(snakemake(config, tmp_path, "--dry-run", "--printshellcmds"))
    assert done.returncode == 0, done.stderr
    commands = get_command(app).commands
    planned = set()
    for name, words in re.findall(r"plainqtl ([a-z-]+) (.*)", done.stdout + done.stderr):
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert set(re.findall(r"--[a-z-]+", words)) <= known, name
        planned.add(name)
    assert planned >= {"normalize", "run", "fine-map", "coloc", "export", "plot"}


@pytest.mark.slow
@needs_snakemake
def test_snakemake_from_counts_to_the_follow_ups(inputs, tmp_path):
    bed = plainqtl.normalize(**COUNTS, min_reads=20, layout="qtltools", out=tmp_path / "e.bed")
    options = {"model": "pca", "factors": 5, "window": 100_000}
    expected = Run(plainqtl.run(**inputs | {"expression": bed}, **options, out=tmp_path / "one"))
    signals = pd.read_parquet(plainqtl.call_independent(expected.folder))
    gene = signals.phenotype_id[0]
    execute(snakemake(with_every_step(inputs, gene), tmp_path))
    found = Run(tmp_path / "results/it's mine")
    assert_same(found, expected, 2e-4)
    assert list(found.table("independent").variant_id) == list(signals.variant_id)
    exported = pd.read_table(found.folder / "export/tensorqtl/p.cis_independent_qtl.txt.gz")
    assert list(exported.variant_id) == list(signals.variant_id)
    assert (found.folder / f"plots/{gene}.png").read_bytes().startswith(b"\x89PNG")
    sets = pd.read_parquet(plainqtl.fine_map(expected.folder))
    assert list(found.table("credible_sets").variant_id) == list(sets.variant_id)
    assert found.table("coloc/a trait/coloc").signal.max() >= 1
    for name in ("fold_changes", "weights/genes"):
        assert len(found.table(name)) == found.summary["egenes_weighted"]


@pytest.mark.slow
@needs_snakemake
def test_snakemake_with_a_plink_prefix_and_settings_of_one_tissue(tiny, tmp_path):
    files = tiny.write(tmp_path)
    (keep := tmp_path / "keep.txt").write_text("\n".join(tiny.samples[5:]))
    own = {"samples": keep, "scan_flags": "--maf 0.2", "chunks": 2, "resources": {"scan_mb": 4321}}
    expression = {"expression": files["expression"]}
    config = {
        "genotypes": write_plink(tiny, tmp_path / "my cohort.v1"),
        "covariates": files["covariates"],
        "tissues": {"plain": expression, "own": expression | own},
        "chunks": 1,
        "scan_flags": "--null-samples 200",
        "compare": True,
    }
    done = attempt(snakemake(config, tmp_path))
    assert done.returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("mem_mb=4321") == 2
    results = tmp_path / "results"
    assert_same(Run(results / "plain"), tiny.run(tmp_path / "a"), 2e-4)
    assert_same(Run(results / "own"), tiny.run(tmp_path / "b", samples=keep, maf=0.2), 2e-4)
    assert "plain" in (results / "comparison.html").read_text()

    def planned():
        return attempt(snakemake(config, tmp_path, "--dry-run")).stdout

    assert "Nothing to be done" in planned()
    with (tmp_path / "my cohort.v1.psam").open("a") as people:
        people.write("\n")
    assert "rule fit" in planned()


@needs_snakemake
@pytest.mark.parametrize(
    ("top", "own", "message"),
    [
        ({"scan_flag": "--maf 0.1"}, {}, "'scan_flag' was unexpected"),
        ({}, {"maf": 0.1}, "'maf' was unexpected"),
        ({"resources": {"scan_gb": 4}}, {}, "'scan_gb' does not match"),
        ({"chunks": 0}, {}, "0 is less than the minimum"),
        ({}, {"counts": "c"}, "either `expression` or `counts`"),
        ({}, {"tpm": "t"}, "only for `counts`"),
    ],
)
def test_snakemake_refuses_a_wrong_configuration(top, own, message, inputs, tmp_path):
    tissue = {"expression": inputs["expression"]} | own
    config = {"genotypes": inputs["genotypes"], "tissues": {"a": tissue}} | top
    done = attempt(snakemake(config, tmp_path, "--dry-run"))
    assert done.returncode != 0 and message in done.stdout + done.stderr


def test_slurm_array(inputs, default_run, tmp_path):
    (tmp_path / "sbatch").write_text(SBATCH)
    (tmp_path / "sbatch").chmod(0o755)
    execute([WORKFLOWS / "slurm/submit.sh", *inputs.values(), tmp_path / "my out", "2"], tmp_path)
    assert_same(Run(tmp_path / "my out"), default_run, 2e-4)
