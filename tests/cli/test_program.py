"""The program as a shell or a scheduler meets it: exit codes, signals, and hostile file systems."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from cohorts import Run, assert_same
from typer.testing import CliRunner

import plainqtl
from plainqtl.cli.main import app
from plainqtl.runtime import jit

# Runs the program, and sends it a signal when the function named by its first argument is called.
SIGNALLED = """
import os, pkgutil, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
from plainqtl.cli.main import main
(owner, name), number = sys.argv.pop(1).rsplit(".", 1), int(sys.argv.pop(1))
owner = pkgutil.resolve_name(owner)
original = getattr(owner, name)
def signalled(*arguments, **options):
    result = original(*arguments, **options)
    os.kill(os.getpid(), number)
    return result
setattr(owner, name, signalled)
main()
"""


def flags(**options):
    return [x for name, v in options.items() for x in (f"--{name.replace('_', '-')}", str(v))]


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


def visible(folder):
    files = (path for path in folder.glob("[!.]*/**/*") if path.is_file())
    return {x: x.read_bytes() for x in (*files, *folder.glob("[!.]*")) if x.is_file()}


def test_help_loads_no_numerical_library():
    result = python("-X", "importtime", "-m", "plainqtl", "run", "--help")
    assert result.returncode == 0 and "--null-samples" in result.stdout
    assert not any(f" {name}\n" in result.stderr for name in ("numpy", "pandas", "numba", "rich"))


def test_a_chunk_starts_without_the_optimisers(inputs, default_run, tmp_path):
    fit = default_run.folder / "fit.parquet"
    options = flags(genotypes=inputs["genotypes"], fit=fit, chunk="1/20", out=tmp_path / "out")
    result = python("-X", "importtime", "-m", "plainqtl", "run", *options)
    assert result.returncode == 0 and " scipy.special" in result.stderr
    assert " scipy.optimize" not in result.stderr


def test_each_command_is_a_public_function():
    commands = {command.name.replace("-", "_") for command in app.registered_commands}
    functions = {name for name in plainqtl.__all__ if name.islower() and name[0] != "_"}
    assert commands == functions - {"load"}
    assert CliRunner().invoke(app, ["--version"]).stdout == f"plainqtl {plainqtl.__version__}\n"


@pytest.mark.parametrize(
    ("options", "memory", "code", "message"),
    [
        ({}, "", 0, "eGenes among 15 tested genes"),
        ({"genotypes": "absent.vcf"}, "", 1, "Cannot read absent.vcf"),
        ({"maf": 0.7}, "", 2, "--maf must be between 0 and 0.5"),
        ({"window": "1e6"}, "", 0, "eGenes among 15 tested genes"),
        ({"window": "1.5"}, "", 2, "--window must be a whole number"),
        ({"window": "inf"}, "", 2, "--window"),
        ({"model": "best"}, "", 2, "--model"),
        ({}, "50", 137, "needs about"),
    ],
)
def test_exit_codes(options, memory, code, message, tiny, tmp_path):
    arguments = flags(**tiny.write(tmp_path) | options, out=tmp_path / "out", null_samples=50)
    result = CliRunner().invoke(app, ["run", *arguments], env={"SLURM_MEM_PER_NODE": memory})
    assert (result.exit_code, result.stdout) == (code, "")
    assert message in result.stderr and "Traceback" not in result.stderr
    assert (tmp_path / "out").exists() == (code == 0)


@pytest.fixture
def replacing(tiny, tmp_path):
    """Finished results, and the arguments of a different run that is to replace them."""
    earlier = tiny.run(tmp_path).folder
    options = tiny.write(tmp_path) | {"out": earlier, "null_samples": 200, "maf": 0.1}
    return earlier, options, ["run", *flags(**options), "--overwrite"]


@pytest.mark.parametrize(
    ("after", "number", "code"),
    [
        ("plainqtl.pipeline.resuming.write_fit", signal.SIGKILL, -9),
        ("plainqtl.store.pairs_file.PairsWriter.add", signal.SIGKILL, -9),
        ("plainqtl.pipeline.gathering.Gathered.write", signal.SIGKILL, -9),
        ("plainqtl.store.pairs_file.PairsWriter.add", signal.SIGTERM, 143),
        ("plainqtl.pipeline.gathering.Gathered.write", signal.SIGINT, 130),
    ],
)
def test_a_signal_leaves_earlier_results_whole(after, number, code, replacing, tiny, tmp_path):
    earlier, options, arguments = replacing
    before = visible(earlier)
    result = python("-c", SIGNALLED, after, str(int(number)), *arguments)
    assert result.returncode == code and "Traceback" not in result.stderr
    assert visible(earlier) == before
    finished = Run(plainqtl.run(overwrite=True, **options))
    assert_same(finished, tiny.run(tmp_path / "fresh", maf=0.1))


def test_sigterm_waits_for_the_results_to_be_in_place(replacing):
    earlier, _, arguments = replacing
    result = python("-c", SIGNALLED, "pathlib.Path.replace", str(int(signal.SIGTERM)), *arguments)
    assert result.returncode == 143
    assert Run(earlier).summary["settings"]["maf"] == 0.1


@pytest.mark.parametrize("room", [1_000, 10_000])
def test_a_full_disk_leaves_earlier_results_whole(room, replacing):
    earlier, _, arguments = replacing
    before = visible(earlier)
    result = python(
        *["-m", "plainqtl", *arguments],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert result.returncode == 1 and "Free some space" in result.stderr
    assert "Traceback" not in result.stderr and visible(earlier) == before


def test_a_read_only_install_without_a_home(tmp_path):
    """Files stand where the cache folders would go, which stops root as well."""
    site = tmp_path / "site"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(plainqtl.__file__).parent, site / "plainqtl", ignore=ignore)
    for package in site.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    environment = {"PYTHONPATH": str(site), "HOME": os.devnull, "TMPDIR": str(tmp_path)}
    script = (
        "import numpy, plainqtl.commands.run\n"
        "from plainqtl.genotypes.text_kernels import changes as f\n"
        "print(len(f(numpy.ones(2), numpy.array([[0, 1], [1, 2]]))), len(f.stats.cache_hits))"
    )
    assert [python("-c", script, env=environment).stdout for _ in range(2)] == ["1 0\n", "1 1\n"]


def test_a_cache_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    jit.private_temporary_folder().chmod(0o777)
    assert jit.private_temporary_folder() is None
