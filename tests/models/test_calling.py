"""Each model as `--model`."""

from typing import get_args

import numpy as np
import pytest
from cohorts import assert_same, simulate
from dense import Twin
from numpy.testing import assert_allclose

from plainqtl.errors import InputError, UsageError
from plainqtl.fitting.settings import ModelName, ModelSettings
from plainqtl.models.registry import MODELS
from plainqtl.store.fit_file import read_fit

OTHERS = [name for name in MODELS if name not in ("none", "pca", "cmk")]


@pytest.fixture(scope="module")
def wide():
    """With enough genes for `linear`."""
    return simulate(samples=45, variants=60)


def test_every_model_is_offered():
    assert set(get_args(ModelName)) == {"auto", *MODELS}


@pytest.mark.parametrize(
    ("model", "leave_out", "single"),
    [
        *((model, "chromosome", False) for model in OTHERS),
        *((model, "gene", False) for model in ("linear", "gene-shrinkage", "mixture")),
        *((model, "chromosome", True) for model in ("linear", "gene-shrinkage-free")),
    ],
)
def test_pairs_and_decoys_equal_the_dense_twins(
    wide, tmp_path, monkeypatch, model, leave_out, single
):
    monkeypatch.setattr("plainqtl.models.cmk._SINGLE_ABOVE_FLOPS", 0 if single else np.inf)
    run = wide.run(tmp_path, model=model, leave_out=leave_out, null="interchrom")
    twin = Twin(wide, read_fit(run.folder / "fit.parquet"))
    for gene in range(0, 150, 10):
        expected = twin.pairs(gene)
        found = run.pairs[run.pairs.phenotype_id == wide.genes.phenotype_id[gene]]
        assert_allclose(found.slope_se, expected.slope_se, rtol=1e-4)
        assert_allclose(found.slope, expected.slope, rtol=1e-4, atol=1e-4)
    maxima = -np.sort(-np.array(list(twin.decoy_maxima())))
    assert_allclose(run.table("null").maxima.to_list(), maxima, rtol=5e-4)


@pytest.mark.parametrize(
    ("model", "size"),
    [("pca", "factors"), ("peer", "factors"), ("cmk", "clusters"), ("mixture", "clusters")],
)
def test_auto_gives_the_run_of_the_size_with_the_least_error(wide, tmp_path, model, size):
    chosen = wide.run(tmp_path / "auto", model=model, **{size: "auto"})
    tried = chosen.summary["model"]["cross_validation"]
    best = min(tried, key=lambda row: row["error"])["size"]
    assert len(tried) > 1
    assert_same(chosen, wide.run(tmp_path / "given", model=model, **{size: best}))


def test_linear_refuses_too_few_predictors(wide, tmp_path):
    fewer = wide.with_genes(np.arange(100))
    with pytest.raises(InputError, match="only 50 for 45 samples"):
        fewer.run(tmp_path, model="linear")
    assert len(fewer.run(tmp_path, model="linear", leave_out="gene").genes) == 100


def test_linear_refuses_a_donors_repeated_sample(wide, tmp_path):
    repeated = wide.copy()
    repeated.values[:, 1] = repeated.values[:, 0]
    repeated.covariates.iloc[:, 1] = repeated.covariates.iloc[:, 0]
    donors = [repeated.samples[0], repeated.samples[0], *repeated.samples[2:]]
    mapping = tmp_path / "map.tsv"
    mapping.write_text(
        "".join(f"{a}\t{b}\n" for a, b in zip(repeated.samples, donors, strict=True))
    )
    with pytest.raises(InputError, match="spans only 41 of the 42"):
        repeated.run(tmp_path, model="linear", sample_map=mapping, covariate_ids="expression")


def test_a_size_of_another_model_is_refused(wide, tmp_path):
    with pytest.raises(UsageError, match="--factors is for --model pca or peer"):
        wide.run(tmp_path, model="shrinkage", factors="auto")


@pytest.mark.parametrize("value", ["many", "2.5", 2.5, "0", "", "1001"])
def test_a_bad_size_is_refused(value):
    with pytest.raises(UsageError, match="--clusters must be"):
        ModelSettings(clusters=value)


def test_a_size_from_the_command_line_is_a_number():
    assert ModelSettings(clusters="12", factors="0") == ModelSettings(clusters=12, factors=0)
