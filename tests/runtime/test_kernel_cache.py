"""Whatever happens to the compile cache, a kernel gives the right answer."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import plainqtl

PIECE = """
from plainqtl.runtime.jit import inlined

@inlined
def step():
    return {step}
"""
KERNEL = """
from cached_piece import step
from plainqtl.runtime.jit import kernel

@kernel
def advance(x):
    return x + step()
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "cached_piece.py").write_text(PIECE.format(step=1))
    (tmp_path / "cached_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path


def loaded_from_cache(argument=1):
    """Import the kernel anew, as a later job would, and check its answer."""
    for name in ("cached_piece", "cached_kernel"):
        sys.modules.pop(name, None)
    advance = importlib.import_module("cached_kernel").advance
    assert advance(argument) == argument + 1
    return bool(advance.stats.cache_hits)


def in_another_process(folder, **environment):
    """The kernel's answer for 1, and how often it was loaded from the cache."""
    script = "from cached_kernel import advance as f; print(f(1), len(f.stats.cache_hits))"
    paths = f"{folder}{os.pathsep}{Path(plainqtl.__file__).parents[1]}"
    environment |= {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def flip_one_bit(content):
    changed = bytearray(content)
    changed[np.random.default_rng(0).integers(len(content))] ^= 4
    return changed


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda x: x[: len(x) // 2], lambda x: b"", lambda x: bytes(len(x)), flip_one_bit],
    ids=["cut", "empty", "zeros", "one bit"],
)
def test_a_damaged_file_is_made_again(suffix, damage, folder):
    assert not loaded_from_cache()
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [loaded_from_cache(), loaded_from_cache()] == [False, True]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_cannot_be_read_or_replaced_is_bypassed(suffix, folder):
    loaded_from_cache()
    (path,) = folder.rglob(f"*.{suffix}")
    path.unlink()
    path.mkdir()  # which stops root as well
    assert [loaded_from_cache(), loaded_from_cache()] == [False, False]


def test_code_for_other_arguments_is_not_run(folder):
    """Two jobs that compile at once may both take the name of the first entry."""
    loaded_from_cache(1)
    loaded_from_cache(0.5)
    for_integers, for_floats = sorted(folder.rglob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert not loaded_from_cache(0.5)


def test_unlike_cpus_share_no_file(folder):
    loaded_from_cache()
    (native,) = folder.rglob("*.nbc")
    assert in_another_process(folder, NUMBA_CPU_NAME="generic") == "2 0"
    assert len(list(folder.rglob("*.nbi"))) == 2
    assert loaded_from_cache()
    (generic,) = set(folder.rglob("*.nbc")) - {native}
    shutil.copy(generic, native)
    assert not loaded_from_cache()


def test_a_change_in_an_inlined_piece_is_noticed(folder):
    loaded_from_cache()
    assert in_another_process(folder) == "2 1"
    (folder / "cached_piece.py").write_text(PIECE.format(step=10))
    assert in_another_process(folder) == "11 0"
