"""`network` against plain formulas, and against networks that are known."""

import json

import numpy as np
import pandas as pd
import pytest
from pages import Page
from scipy import stats
from typer.testing import CliRunner

import plainqtl
from plainqtl import InputError, OutputError, UsageError
from plainqtl.cli.main import app
from plainqtl.networks import differences
from plainqtl.networks.conditions import Condition
from plainqtl.runtime.pool import Pool

GENES = [f"g{i:02d}" for i in range(15)] + ["g<b>"]
CHANGED = ("g00", "g01")


def condition(seed, donors, linked):
    """A BED and its covariates. Each pair of `linked` genes is an edge."""
    random = np.random.default_rng(seed)
    values = random.normal(size=(len(GENES), len(donors)))
    for first, second in linked:
        values[second] += 1.2 * values[first]
    age = random.normal(size=len(donors))
    ids = [f"d{donor:03d}" for donor in donors]
    bed = pd.DataFrame({"#chr": "1", "start": range(16), "end": range(1, 17), "gene_id": GENES})
    bed = bed.join(pd.DataFrame(np.exp((values + age) / 3), columns=ids))
    return bed, pd.DataFrame([age], ["age"], ids)


@pytest.fixture(scope="module")
def study():
    shared = [(2, 3), (4, 5), (14, 15)]
    liver = condition(1, range(90), [(0, 1), *shared])
    lung = condition(2, range(50, 150), shared)
    return {
        "expression": {"lung": lung[0], "liver": liver[0]},
        "covariates": {"lung": lung[1], "liver": liver[1]},
        "genes": GENES,
    }


@pytest.fixture(scope="module")
def tuned(study, tmp_path_factory):
    return plainqtl.network(out=tmp_path_factory.mktemp("network"), **study)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def normalised(study, name):
    """[donors, genes] and [donors, 2], with the genes sorted."""
    values = study["expression"][name].set_index("gene_id").iloc[:, 3:].sort_index().T
    ranks = values.rank() / (len(values) + 1)
    return ranks.apply(stats.norm.ppf), study["covariates"][name].T.assign(intercept=1.0)


def ridge(residuals, count, penalty):
    shrinkage = penalty / count
    shifted = residuals.T @ residuals / count - shrinkage * np.eye(len(GENES))
    values, vectors = np.linalg.eigh(shifted)
    return vectors @ np.diag(1 / (np.sqrt(shrinkage + values**2 / 4) + values / 2)) @ vectors.T


def test_without_fusion_all_is_as_the_plain_formulas_give_it(study, tmp_path):
    plainqtl.network(out=tmp_path, ridge=4, fusion=0, fdr=0.1, **study)
    edges = pd.read_parquet(tmp_path / "edges.parquet")
    scores = []
    for name, own in edges.groupby("condition"):
        y, c = normalised(study, name)
        residuals = y.to_numpy() - c.to_numpy() @ np.linalg.lstsq(c, y, rcond=None)[0]
        count = len(y) - 2
        precision = ridge(residuals / np.sqrt(np.square(residuals).sum(axis=0) / count), count, 4)
        precision = pd.DataFrame(precision, y.columns, y.columns)
        assert (own.gene_a < own.gene_b).all()
        pairs = list(zip(own.gene_a, own.gene_b, strict=True))
        assert len(set(pairs)) == 120
        entries = np.array(
            [[precision.at[a, b], precision.at[a, a], precision.at[b, b]] for a, b in pairs]
        )
        assert own.precision.to_numpy() == pytest.approx(entries[:, 0], abs=1e-10)
        partial = -entries[:, 0] / np.sqrt(entries[:, 1] * entries[:, 2])
        assert own.partial_correlation.to_numpy() == pytest.approx(partial, abs=1e-10)
        z = np.arctanh(partial)
        pvalues = 2 * stats.norm.sf(np.abs(z) / stats.median_abs_deviation(z, scale="normal"))
        assert list(own.selected) == list(stats.false_discovery_control(pvalues) <= 0.1)

        folds = np.array([int(donor[1:]) % 5 for donor in y.index])
        for fold in range(5):
            known, new = (c[folds != fold].to_numpy(), c[folds == fold].to_numpy())
            effects = np.linalg.lstsq(known, y[folds != fold], rcond=None)[0]
            residuals = y[folds != fold].to_numpy() - known @ effects
            count = len(known) - 2
            scales = np.sqrt(np.square(residuals).sum(axis=0) / count)
            leverages = np.diag(new @ np.linalg.inv(known.T @ known) @ new.T)
            held = (y[folds == fold].to_numpy() - new @ effects) / scales
            covariance = np.linalg.inv(ridge(residuals / scales, count, 4))
            normal = stats.multivariate_normal(cov=covariance)
            scores += list(normal.logpdf(held / np.sqrt(1 + leverages)[:, None]))
    assert summary(tmp_path)["separate"] == pytest.approx(np.mean(scores), rel=1e-10)
    assert summary(tmp_path)["fused"] == summary(tmp_path)["separate"]


def test_the_planted_edges_are_selected_and_only_the_changed_one_differs(tuned):
    edges = pd.read_parquet(tuned / "edges.parquet").set_index(["condition", "gene_a", "gene_b"])
    shared = [("g02", "g03"), ("g04", "g05"), ("g14", "g<b>")]
    assert edges.selected["liver"][[CHANGED, *shared]].all()
    assert edges.selected["lung"][shared].all()
    assert edges.selected.sum() <= 9
    found = pd.read_parquet(tuned / "differences.parquet").set_index(["gene_a", "gene_b"])
    assert list(found.index[found.pval <= 0.05]) == [CHANGED]
    assert tuple(found.loc[CHANGED, ["condition_a", "condition_b"]]) == ("liver", "lung")
    assert found.difference[CHANGED] > 0.4
    (test,) = summary(tuned)["global_tests"]
    assert (test["shared_donors"], test["differing_edges"]) == (40, 1)
    assert summary(tuned)["fused"] > max(summary(tuned)["separate"], summary(tuned)["pooled"])


def test_an_edge_is_confirmed_where_the_unfused_fit_bears_it_out(study, tmp_path):
    plainqtl.network(out=tmp_path, ridge=3, fusion=1000, fdr=0.9, **study)
    edges = pd.read_parquet(tmp_path / "edges.parquet")
    plainqtl.network(out=tmp_path, ridge=3, fusion=0, overwrite=True, **study)
    z = np.arctanh(pd.read_parquet(tmp_path / "edges.parquet").partial_correlation)
    scores = z / z.groupby(edges.condition).transform(stats.median_abs_deviation, scale="normal")
    supported = np.sign(edges.partial_correlation) * scores >= stats.norm.isf(0.05)
    assert edges.confirmed.equals(edges.selected & supported)
    assert 6 < edges.confirmed.sum() < edges.selected.sum()


def test_the_page_draws_each_condition_on_one_layout(tuned):
    page = Page(tuned / "report.html")
    assert {"liver", "lung"} <= set(page.values("aria-label"))
    places = list(zip(page.values("cx"), page.values("cy"), strict=True))
    assert len(places) == 2 * len(set(places)) >= 16
    assert tuple(page.listings[0][0][:2]) == CHANGED
    assert "g<b>" in page.text


def test_files_in_any_order_give_the_same_and_absent_genes_are_named(study, tuned, tmp_path):
    words = ["network", "--out", str(tmp_path / "out"), "--threads", "1"]
    for name in ("liver", "lung"):
        bed = study["expression"][name]
        bed[[*bed.columns[:4], *bed.columns[:3:-1]]][::-1].to_csv(
            tmp_path / f"{name}.bed", sep="\t", index=False
        )
        study["covariates"][name].to_csv(tmp_path / f"{name}=.tsv", sep="\t")
        words += ["--expression", f"{name}={tmp_path}/{name}.bed"]
        words += ["--covariates", f"{name}={tmp_path}/{name}=.tsv"]
    (tmp_path / "genes.txt").write_text("\n".join(["unheard", *GENES[::-1], GENES[0]]))
    result = CliRunner().invoke(app, [*words, "--genes", str(tmp_path / "genes.txt")])
    assert "are not in liver, and are left out: unheard" in result.stderr
    assert summary(tmp_path / "out")["dropped_genes"] == ["unheard"]
    for name in ("edges.parquet", "differences.parquet"):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(x / name) for x in (tmp_path / "out", tuned))
        )


@pytest.mark.parametrize("paired", [0, 20, 40])
def test_equal_networks_give_even_pvalues_with_covariates_and_shared_donors(paired, monkeypatch):
    monkeypatch.setattr(differences, "PERMUTATIONS", 19)
    random, found = np.random.default_rng(paired), []
    for run in range(100):
        noise = random.normal(size=(2, 5, 40))
        noise[1, :, :paired] = 0.8 * noise[0, :, :paired] + 0.6 * noise[1, :, :paired]
        sides = []
        for name, own in zip("ab", noise, strict=True):
            covariates = random.normal(size=(5, 40))
            values = np.cumsum(own, axis=0) + random.normal(size=(5, 5)) @ covariates
            donors = [f"{i:02d}{name * (i >= paired)}" for i in range(40)]
            sides.append(Condition(name, donors, values, covariates))
        comparison = differences.compare(*sides, 1, run, Pool(1))
        found.append((comparison.pvalue, comparison.pvalues.min()))
    assert np.mean(found, axis=0) == pytest.approx(0.525, abs=0.1)


def test_conditions_whose_covariates_use_up_their_shared_donors_are_not_compared(study, tmp_path):
    bed = study["expression"]["liver"].iloc[:, :44]
    random = np.random.default_rng(0)
    covariates = {
        name: pd.DataFrame(
            random.normal(size=(16, 40)), [f"c{i}" for i in range(16)], bed.columns[4:]
        )
        for name in "ab"
    }
    options = {"covariates": covariates, "genes": GENES[:4], "ridge": 1, "fusion": 1}
    plainqtl.network(expression={"a": bed, "b": bed}, out=tmp_path, **options)
    assert pd.read_parquet(tmp_path / "differences.parquet").pval.isna().all()
    assert summary(tmp_path)["global_tests"][0]["pval"] is None
    for text in ("are not compared", "do not trust `selected`"):
        assert text in Page(tmp_path / "report.html").text


def test_a_copy_of_a_gene_is_left_out_and_a_network_is_no_run(study, tuned, tmp_path):
    def with_copy(bed):
        return pd.concat([bed, bed[3:4].assign(gene_id="h")], ignore_index=True)

    expression = {name: with_copy(bed) for name, bed in study["expression"].items()}
    plainqtl.network(out=tmp_path, **study | {"expression": expression, "genes": ["h", *GENES]})
    assert "left out: h (of g03)" in summary(tmp_path)["warnings"][0]
    assert pd.read_parquet(tmp_path / "edges.parquet").equals(
        pd.read_parquet(tuned / "edges.parquet")
    )
    with pytest.raises(InputError, match="is not a finished run"):
        plainqtl.load(tmp_path)


def with_lung(study, change):
    return {"expression": study["expression"] | {"lung": change(study["expression"]["lung"])}}


@pytest.mark.parametrize(
    "change, error, message",
    [
        (lambda _: {"ridge": 1}, UsageError, "both --ridge and --fusion"),
        (lambda _: {"ridge": 0, "fusion": 1}, UsageError, "--ridge must be"),
        (lambda _: {"genes": None}, UsageError, "Give --genes"),
        (lambda _: {"expression": ["a.bed", "b.bed"]}, UsageError, "NAME=FILE"),
        (lambda _: {"expression": ["a=a.bed", "a=b.bed"]}, UsageError, "exactly one table"),
        (lambda _: {"expression": "a=a.bed"}, UsageError, "two conditions"),
        (lambda _: {"covariates": "skin=a.tsv"}, UsageError, "condition skin"),
        (lambda _: {"genes": GENES[:2]}, InputError, "takes 3 to"),
        (lambda _: {"genes": ["unheard"]}, InputError, "has none of the genes"),
        (lambda x: with_lung(x, lambda bed: bed.iloc[:, :18]), InputError, "lung has too few"),
        (lambda x: with_lung(x, lambda bed: bed.assign(d060=np.nan)), InputError, "missing values"),
    ],
)
def test_what_cannot_give_networks_is_refused(change, error, message, study, tmp_path):
    with pytest.raises(error, match=message):
        plainqtl.network(out=tmp_path / "out", **study | change(study))
    assert not (tmp_path / "out").exists()


def test_other_networks_are_not_replaced_unasked(study, tuned):
    with pytest.raises(OutputError, match="--fusion None, not 1"):
        plainqtl.network(out=tuned, ridge=1, fusion=1, **study)
