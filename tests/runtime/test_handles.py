import resource
import subprocess
import sys

import numpy as np
import pytest
from genotype_files import to_plink


@pytest.mark.parametrize("hard_limit_too", [True, False])
def test_more_genotype_files_than_handles(hard_limit_too, tiny, tmp_path):
    """pgenlib reports the lack of a handle as a fault of its file."""
    files = tiny.write(tmp_path)
    command = [sys.executable, "-m", "plainqtl", "fit-covariates", "--model", "none"]
    command += ["--expression", files["expression"], "--out", tmp_path / "fit.parquet"]
    for number in range(12):
        part = tiny.with_variants(np.arange(3))
        part.variants.chrom = f"chr{number + 1}"
        command += [
            "--genotypes",
            to_plink(part.write(tmp_path / str(number))["genotypes"], "pgen"),
        ]
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    limits = 12, (12 if hard_limit_too else hard)
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, limits),
    )
    assert done.returncode == hard_limit_too, done.stderr
    assert ("limit is 12 (`ulimit -n`)" in done.stderr) == hard_limit_too
