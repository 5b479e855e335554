"""`select-panel` and `impute --panel`, from files to files."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest
from cohorts import simulate
from pages import Page

import plainqtl
from plainqtl import InputError, OutputError, UsageError
from plainqtl.tables.gene_list import read_gene_list

LEAD = ["#chr", "start", "end", "phenotype_id"]


@pytest.fixture(scope="module")
def beds():
    """Training samples and new ones. The last gene is constant."""
    bed = simulate(genes=60, samples=60, variants=20).bed()
    bed.iloc[-1, 4:] = 2.5
    return bed.iloc[:, :49], bed.drop(columns=bed.columns[4:49])


@pytest.fixture(scope="module")
def panel(beds, tmp_path_factory):
    return plainqtl.select_panel(expression=beds[0], size=5, out=tmp_path_factory.mktemp("panel"))


def chosen(folder):
    return list(pd.read_parquet(folder / "panel.parquet").phenotype_id)


def measured(bed, folder):
    return bed[bed.phenotype_id.isin(chosen(folder))]


def values(bed):
    return bed.set_index(bed.columns[3]).iloc[:, 3:].sort_index()


def imputed(new, folder, out, **options):
    path = plainqtl.impute(expression=new, panel=folder, out=out, **options)
    return values(pd.read_table(path, skiprows=1, dtype=object)).astype(float)


@pytest.mark.parametrize("method", ["rge", "sr", "lwa"])
def test_new_samples_are_imputed_about_as_well_as_promised(method, beds, tmp_path):
    training, new = beds
    folder = plainqtl.select_panel(expression=training, size=4, method=method, out=tmp_path / "p")
    found = imputed(measured(new, folder), folder, tmp_path / "full.bed.gz")
    truth, known = values(new), values(training)
    ids = chosen(folder)
    assert found.loc[ids].equals(truth.loc[ids])
    assert (found.loc[new.phenotype_id.iloc[-1]] == 2.5).all()

    others = known.index[known.std(axis=1) > 0].difference(ids)
    deviations = known.std(axis=1, ddof=0)[others]
    wrong = (found - truth).loc[others].div(deviations, axis=0)
    total = truth.sub(known.mean(axis=1), axis=0).loc[others].div(deviations, axis=0)
    error = np.square(wrong.to_numpy()).sum() / np.square(total.to_numpy()).sum()
    table = pd.read_parquet(folder / "panel.parquet")
    assert list(table["rank"]) == [1, 2, 3, 4]
    assert error < 0.95
    assert error == pytest.approx(table.cv_error.iloc[-1], abs=0.12)
    errors = pd.read_parquet(tmp_path / "full.errors.parquet").set_index("phenotype_id")
    assert sorted(errors.index[~errors.imputed]) == sorted(ids)
    assert (errors.expected_error[others] > 0).all()
    assert not errors.expected_error[ids].any()


def test_the_stored_weights_give_the_imputed_values(beds, panel, tmp_path):
    model = pd.read_parquet(panel / "model.parquet").set_index("phenotype_id")
    own = model.loc[chosen(panel)]
    scaled = values(beds[1]).loc[own.index].sub(own["mean"], axis=0).div(own.deviation, axis=0)
    expected = (np.stack(model.weights) @ scaled.to_numpy()).T * model.deviation.to_numpy()
    expected = pd.DataFrame((expected + model["mean"].to_numpy()).T, model.index).drop(own.index)
    found = imputed(measured(beds[1], panel), panel, tmp_path / "full.bed")
    assert found.drop(own.index).to_numpy() == pytest.approx(expected.to_numpy())


def test_the_order_of_the_file_and_the_threads_change_nothing(beds, panel, tmp_path):
    shuffled = beds[0][[*LEAD, *beds[0].columns[:3:-1]]].iloc[::-1]
    again = plainqtl.select_panel(expression=shuffled, size=5, threads=1, out=tmp_path)
    for name in ("panel.parquet", "model.parquet"):
        assert pd.read_parquet(again / name).equals(pd.read_parquet(panel / name))


@pytest.mark.parametrize("method", ["rge", "sr", "lwa"])
def test_the_lists_bind_the_panel_and_its_baselines(method, beds, tmp_path):
    ids = list(beds[0].phenotype_id)
    options = {"method": method, "include": [ids[9], ids[2]], "candidates": ids[30:32]}
    plainqtl.select_panel(expression=beds[0], size=4, out=tmp_path, **options)
    assert chosen(tmp_path)[:2] == [ids[9], ids[2]]
    assert set(chosen(tmp_path)[2:]) == set(ids[30:32])
    forced = pd.read_parquet(tmp_path / "panel.parquet").iloc[[0, 1, 3]]
    assert list(forced.cv_error_random) == pytest.approx(list(forced.cv_error_variance))


def test_a_gene_that_varies_in_one_sample_does_not_take_over_the_errors(beds, panel, tmp_path):
    bed = beds[0].copy()
    bed.iloc[-1, 4:6] = 5.5, 2.51
    plainqtl.select_panel(expression=bed, size=5, out=tmp_path)
    errors = [pd.read_parquet(x / "panel.parquet").iloc[-1, 2:4] for x in (tmp_path, panel)]
    assert list(errors[0]) == pytest.approx(list(errors[1]), abs=0.05)
    assert "1 genes vary in only a few samples" in Page(tmp_path / "report.html").text


@pytest.mark.parametrize(
    "text",
    [
        "a,b\nc\n",
        '"x"\n"1" "a,b"\n"2" "c"\n',
        '"","x"\n"1","a,b"\n"7","c"\n',
        'gene_id,\n"a,b",\n\nc,',
    ],
)
def test_a_list_of_genes_as_r_or_a_spreadsheet_saves_it(text, tmp_path):
    (tmp_path / "genes").write_text(text)
    assert read_gene_list(tmp_path / "genes") == ["a,b", "c"]


def test_the_page_has_the_curves_and_the_genes(panel):
    page = Page(panel / "report.html")
    assert [row[1] for row in page.listings[0]] == chosen(panel)
    for text in ("Error against size", "Most variable", "1 genes are constant", "never test"):
        assert text in page.text


@pytest.mark.parametrize(
    "change, options, message",
    [
        (lambda bed: bed.iloc[:, :13], {}, "at least 10"),
        (lambda bed: bed.replace({bed.iloc[3, 7]: np.nan}), {}, "missing values"),
        (lambda bed: bed, {"size": 59}, "nothing to impute"),
        (lambda bed: bed, {"include": ["unheard"]}, "are not in .*: unheard"),
        (lambda bed: bed, {"candidates": [0, "unheard"]}, "are not in .*: unheard"),
        (lambda bed: bed, {"include": [0, 1, 2, 3]}, "less than the 4 genes"),
        (lambda bed: bed, {"candidates": [0, 1, -1]}, "more than the 2 genes"),
        (lambda bed: bed, {"include": [-1]}, "constant"),
    ],
)
def test_what_cannot_give_a_panel_is_refused(change, options, message, beds, tmp_path):
    ids = list(beds[0].phenotype_id)
    lists = {name: own for name, own in options.items() if name != "size"}
    lists = {
        name: [ids[x] if isinstance(x, int) else x for x in own] for name, own in lists.items()
    }
    with pytest.raises(InputError, match=message):
        plainqtl.select_panel(
            expression=change(beds[0]), out=tmp_path / "out", **{"size": 3} | options | lists
        )
    assert not (tmp_path / "out").exists()


def test_other_results_are_not_replaced_unasked(beds, panel, default_run, tmp_path):
    folder = shutil.copytree(panel, tmp_path / "panel")
    with pytest.raises(OutputError, match="--size 5, not 2"):
        plainqtl.select_panel(expression=beds[0], size=2, out=folder)
    plainqtl.select_panel(expression=beds[0], size=2, out=folder, overwrite=True)
    assert len(chosen(folder)) == 2
    shutil.copy(default_run.folder / "report.html", tmp_path)
    with pytest.raises(OutputError, match="belongs to other results"):
        plainqtl.select_panel(expression=beds[0], size=2, out=tmp_path, overwrite=True)


def test_every_given_value_is_kept_and_a_gap_is_filled(beds, panel, tmp_path, caplog):
    new = beds[1].reset_index(drop=True)
    gap, renamed = new.index[~new.phenotype_id.isin(chosen(panel))][:2]
    new.iloc[gap, 5] = np.nan
    lost = new.phenotype_id[renamed]
    new.loc[renamed, "phenotype_id"] = "unheard"
    found = imputed(new, panel, tmp_path / "full.bed")
    assert found.notna().all(axis=None)
    assert found.drop(lost).where(values(new).notna()).equals(values(new))
    assert "copied as they are: unheard" in caplog.text
    errors = pd.read_parquet(tmp_path / "full.errors.parquet")
    assert set(errors.phenotype_id[errors.imputed]) == {lost, new.phenotype_id[gap]}


def test_a_plain_matrix_will_do_and_other_units_get_a_warning(beds, panel, tmp_path, caplog):
    new = measured(beds[1], panel)
    expected = imputed(new, panel, tmp_path / "first.bed")
    assert imputed(values(new), panel, tmp_path / "second.bed").equals(expected)
    assert "units" not in caplog.text
    imputed(values(new) * 10, panel, tmp_path / "third.bed")
    assert "The units probably differ" in caplog.text


def test_impute_needs_the_whole_panel_and_no_method(beds, panel, tmp_path):
    new, out = measured(beds[1], panel), tmp_path / "full.bed"
    with pytest.raises(InputError, match=f"lacks 1 of the panel's 5 genes: {new.iloc[0, 3]}"):
        imputed(new.iloc[1:], panel, out)
    with pytest.raises(InputError, match=f"missing: {new.iloc[0, 3]} of {new.columns[6]}"):
        imputed(new.replace({new.iloc[0, 6]: np.nan}), panel, out)
    with pytest.raises(UsageError, match="--method"):
        imputed(new, panel, out, method="knn")
    with pytest.raises(InputError, match="select-panel"):
        imputed(new, tmp_path, out)
    assert not list(tmp_path.iterdir())


def test_an_imputed_file_is_replaced_only_when_asked(beds, panel, tmp_path):
    new, out = measured(beds[1], panel), tmp_path / "full.bed.gz"
    imputed(new, panel, out)
    imputed(new, panel, out)
    with pytest.raises(OutputError, match="--overwrite"):
        imputed(new.iloc[:, :8], panel, out)
    assert imputed(new.iloc[:, :8], panel, out, overwrite=True).shape[1] == 4
    plainqtl.impute(expression=new, out=tmp_path / "full.bed", overwrite=True)
    assert (tmp_path / "full.errors.parquet").exists()
    plainqtl.impute(expression=new, out=out, overwrite=True)
    assert not (tmp_path / "full.errors.parquet").exists()


def test_no_command_takes_imputed_genes_for_measured_ones(beds, panel, inputs, tmp_path):
    full = plainqtl.impute(expression=measured(beds[1], panel), panel=panel, out=tmp_path / "f.gz")
    assert gzip.decompress(full.read_bytes()).startswith(b"##plainqtl-imputed-from-panel\n#chr")
    calls = {
        plainqtl.run: {"expression": full, "genotypes": inputs["genotypes"]},
        plainqtl.fit_covariates: {"expression": full},
        plainqtl.impute: {"expression": full},
        plainqtl.normalize: {"counts": full, "genes": inputs["expression"]},
        plainqtl.select_panel: {"expression": full, "size": 2},
        plainqtl.network: {"expression": {"a": full, "b": full}, "genes": ["x"]},
    }
    for command, arguments in calls.items():
        with pytest.raises(InputError, match="imputed from a panel"):
            command(out=tmp_path / "out", **arguments)
