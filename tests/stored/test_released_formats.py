"""What a released version wrote opens whole, and still gives the numbers that it gave."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from cohorts import Run

import plainqtl
from plainqtl import InputError
from plainqtl.store import parquet, versions

HERE = Path(__file__).parent


@pytest.fixture(params=range(1, versions.FORMAT_VERSION + 1))
def old(request, tmp_path):
    return Run(shutil.copytree(HERE / f"version-{request.param}", tmp_path / "old"))


def assert_holds(new, old, names):
    """The new results may have more columns."""
    for name in names:
        expected = old.table(name).drop(columns="pval_perm", errors="ignore")
        pd.testing.assert_frame_equal(new.table(name)[list(expected)], expected, rtol=1e-3)


def test_adjust_joins_old_pairs_and_nulls(old, tmp_path):
    new = Run(plainqtl.adjust(old.folder, fit=old.folder / "fit.parquet", out=tmp_path / "new"))
    assert_holds(new, old, ["genes", "significant_pairs", "groups", "interaction_genes"])


def test_an_old_fit_scans_as_it_did(old, tmp_path):
    files = {"genotypes": old.folder / "genotypes.vcf.gz", "fit": old.folder / "fit.parquet"}
    options = {name: old.summary["settings"][name] for name in ("null", "null_samples", "window")}
    assert_holds(Run(plainqtl.run(out=tmp_path / "new", **files, **options)), old, ["pairs"])


def test_later_commands_take_an_old_folder(old, tmp_path):
    genotypes = old.folder / "genotypes.vcf.gz"
    signals = plainqtl.call_independent(old.folder, genotypes=genotypes, out=tmp_path / "signals")
    assert list(pd.read_parquet(signals).variant_id) == list(old.table("independent").variant_id)
    assert list(plainqtl.export(old.folder, out=tmp_path / "tables").iterdir())


def test_a_newer_format_is_refused(old, monkeypatch):
    monkeypatch.setattr(versions, "FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="Upgrade plainqtl"):
        parquet.read_record(old.folder / "fit.parquet")
