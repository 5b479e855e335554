from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from tissues import KEY

import plainqtl
from plainqtl.errors import InputError, OutputError, UsageError
from plainqtl.exports.mashr import _Draw

STORED = Path(__file__).parents[1] / "stored"


def export(folders, out, **options):
    options = {"threads": 1, "overwrite": True} | options
    plainqtl.export(folders, out=out, format="mashr", **options)
    return {
        (kind, part): pd.read_table(out / f"mashr.{kind}.{part}.tsv.gz", index_col=0)
        for kind in ("strong", "random")
        for part in ("tests", "slope", "slope_se")
    }


@pytest.fixture(scope="module")
def pairs(tissues):
    return {x: pd.read_parquet(tissues[x] / "pairs.parquet") for x in ("liver", "lung")}


def test_the_matrices_are_the_runs_own_numbers(tissues, pairs, tmp_path):
    files = export(tissues.values(), tmp_path, random_tests=300)
    for kind in ("strong", "random"):
        tests = files[kind, "tests"]
        assert tests.index.is_unique
        assert tests.alt.tolist() == tests[KEY].merge(pairs["liver"]).alt.tolist()
        for part in ("slope", "slope_se"):
            matrix = files[kind, part]
            assert matrix.index.equals(tests.index) and list(matrix) == list(tissues)
            for name, source in (("liver", "liver"), ("lung", "lung"), ("swapped", "lung")):
                expected = tests[KEY].merge(pairs[source], how="left")[part]
                np.testing.assert_allclose(matrix[name], expected, rtol=1e-4, atol=1e-6)
    assert len(files["random", "slope"]) == 300 and files["random", "slope"].lung.isna().any()
    both = pd.concat(pairs.values())
    largest = (both.slope / both.slope_se).abs().groupby(both.phenotype_id).max()
    z = (files["strong", "slope"] / files["strong", "slope_se"]).abs().max(axis=1)
    np.testing.assert_allclose(z, largest, rtol=1e-4)


def test_random_tests_come_from_every_runs_pairs_by_the_seed(tissues, pairs, tmp_path):
    def drawn(names, **options):
        files = export([tissues[name] for name in names], tmp_path, **options)
        return files["random", "tests"].index.tolist()

    assert len(drawn(["lung", "liver"])) == len(pairs["liver"]) > len(pairs["lung"])
    first = drawn(["lung", "liver"], random_tests=100)
    assert first == drawn(["liver", "lung"], random_tests=100, threads=2)
    assert len(set(first) & set(drawn(["liver", "lung"], random_tests=100, seed=1))) < 25


def test_lots_are_even_over_positions_and_unrelated_between_neighbours():
    draw, positions = _Draw(seed=0, share=0.2), 1000 + 64 * np.arange(50)
    chosen = np.array([draw.lots(f"G{i}", positions) <= draw.last_lot for i in range(4000)])
    assert abs(chosen.mean() - 0.2) < 0.005
    assert stats.chisquare(chosen.sum(axis=0)).pvalue > 0.01
    assert abs(np.mean(chosen[:, 1:] & chosen[:, :-1]) - 0.04) < 0.015


def test_chosen_genes_limit_only_the_strong_tests(tissues, tmp_path):
    folders = [tissues["liver"], tissues["lung"]]
    files = export(folders, tmp_path, egenes=True, gene="ENSG00000000039", label=["a", "b"])
    egenes = {x for run in folders for x in pd.read_table(run / "egenes.tsv").phenotype_id}
    assert set(files["strong", "tests"].phenotype_id) == egenes | {"ENSG00000000039.3"}
    assert files["random", "tests"].phenotype_id.nunique() == 40 > len(egenes) + 1
    assert list(files["strong", "slope"]) == ["a", "b"]


def test_a_released_run(tmp_path):
    slopes = export([STORED / "version-1"] * 2, tmp_path, label=["a", "b"])["random", "slope"]
    expected = pd.read_parquet(STORED / "version-1/pairs.parquet").sort_values(KEY).slope
    np.testing.assert_allclose(slopes.b, expected, rtol=1e-5)


def test_refusals(tissues, tmp_path):
    liver, lung = tissues["liver"], tissues["lung"]
    for folders, options, said in [
        ([liver, lung], {"format": "gtex"}, "takes one run"),
        (liver, {"format": "mashr"}, "at least two"),
        (liver, {"label": "a"}, "--label is only"),
        (liver, {"random_tests": 5}, "only for --format mashr"),
        ([liver, lung], {"format": "mashr", "label": ["a", "a"]}, "--label of its own"),
    ]:
        with pytest.raises(UsageError, match=said):
            plainqtl.export(folders, out=tmp_path, **options)
    with pytest.raises(InputError, match="same gene ids"):
        export([liver, STORED / "version-2"], tmp_path)
    with pytest.raises(InputError, match="None of the runs tested TP53"):
        export([liver, lung], tmp_path, gene="TP53")
    export([liver, lung], tmp_path, random_tests=20)
    with pytest.raises(OutputError, match="--overwrite"):
        export([lung, liver], tmp_path, random_tests=20, overwrite=False)
