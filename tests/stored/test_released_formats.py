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
    assert set(new.table("samples").identity) == {"unknown"}


def test_an_old_fit_scans_as_it_did(old, tmp_path):
    files = {"genotypes": old.folder / "genotypes.vcf.gz", "fit": old.folder / "fit.parquet"}
    options = {name: old.summary["settings"][name] for name in ("null", "null_samples", "window")}
    assert_holds(Run(plainqtl.run(out=tmp_path / "new", **files, **options)), old, ["pairs"])


def test_later_commands_take_an_old_folder(old, tmp_path):
    genotypes = old.folder / "genotypes.vcf.gz"
    options = {
        "out": tmp_path / "signals",
        "per_phenotype": "group_id" not in old.table("independent"),
    }
    signals = plainqtl.call_independent(old.folder, genotypes=genotypes, **options)
    assert list(pd.read_parquet(signals).variant_id) == list(old.table("independent").variant_id)
    assert list(plainqtl.export(old.folder, out=tmp_path / "tables").iterdir())


def test_version_1_has_no_weighted_test_until_its_null_is_made_again(tmp_path):
    old = Run(shutil.copytree(HERE / "version-1", tmp_path / "old"))
    fit = old.folder / "fit.parquet"
    joined = Run(plainqtl.adjust(old.folder, fit=fit, out=tmp_path / "joined"))
    assert joined.genes.loc[:, "pval_weighted":].isna().all(axis=None)
    assert joined.summary["egenes_weighted"] is None

    genotypes = old.folder / "genotypes.vcf.gz"
    options = {"null": "permutation", "null_samples": 100, "out": tmp_path / "null.parquet"}
    null = plainqtl.calibrate_null(genotypes=genotypes, fit=fit, **options)
    new = Run(plainqtl.adjust([old.folder / "pairs.parquet", null], fit=fit, out=tmp_path / "new"))
    assert new.genes.pval_weighted.notna().all()
    assert_holds(new, old, ["genes", "groups"])
    page = plainqtl.compare([old.folder, new.folder], out=tmp_path / "both.html").read_text()
    assert "Not every run has the weighted test" in page


def test_old_interactions_are_known_by_their_null_fit(old):
    part = old.folder / "interaction_pairs.parquet" / "part-00000.parquet"
    assert parquet.read_record(part).settings.flat["interaction_null_fit"] == "joint"


def test_a_newer_format_is_refused(old, monkeypatch):
    monkeypatch.setattr(versions, "FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="Upgrade plainqtl"):
        parquet.read_record(old.folder / "fit.parquet")


@pytest.mark.parametrize("method", ["rge", "lwa"])
def test_an_old_panel_imputes_as_it_did(method, tmp_path):
    folder = HERE / "panel-version-2"
    model = folder / f"{method}.model.parquet"
    full = plainqtl.impute(expression=folder / "new.tsv", panel=model, out=tmp_path / "full.bed")
    found, expected = (pd.read_table(x, skiprows=1) for x in (full, folder / f"{method}.bed"))
    pd.testing.assert_frame_equal(found, expected)
