import numpy as np
import pandas as pd
import pytest
from cohorts import Run, assert_same
from forms import save

import plainqtl
from plainqtl import InputError, MemoryLimitError, UsageError


def run(files, folder, **options):
    return Run(plainqtl.run(out=folder / "changed", **{"null_samples": 200} | files | options))


def test_samples_are_joined_by_id_and_the_rest_named(tiny, tmp_path):
    files = tiny.with_samples(range(5, 70)).write(tmp_path / "a")
    files["genotypes"] = tiny.with_samples(range(67, -1, -1)).write(tmp_path / "b")["genotypes"]
    files["covariates"] = tiny.with_samples(range(1, 69)).write(tmp_path / "c")["covariates"]
    joined = run(files, tmp_path)
    assert_same(joined, tiny.with_samples(range(5, 68)).run(tmp_path / "shared"))
    account = joined.summary["samples"]
    assert account["matched"] == 63
    assert account["left_out"][str(files["expression"])] == tiny.samples[68:]
    assert account["left_out"][str(files["genotypes"])] == tiny.samples[:5]
    assert joined.warned(tiny.samples[69])


@pytest.mark.parametrize(
    ("donor", "sample", "hint"),
    [
        ("GTEX-{}", "GTEX.{}", "turned to '.'"),
        ("1{}", "X1{}", "X prefix"),
        ("P{}", "FAM_P{}", "FID_IID"),
        ("GTEX-A{}", "GTEX-A{}-0226-SM-5GZZ7", "extends a donor id"),
        ("00{}", "{}", "leading zeros"),
    ],
)
def test_no_shared_sample_shows_the_near_match(donor, sample, hint, tiny, tmp_path):
    tiny.samples = [donor.format(100 + i) for i in range(70)]
    genotypes = tiny.write(tmp_path / "a")["genotypes"]
    tiny.samples = [sample.format(100 + i) for i in range(70)]
    with pytest.raises(InputError, match=hint) as error:
        run({"genotypes": genotypes, "expression": tiny.write(tmp_path)["expression"]}, tmp_path)
    assert donor.format(100) in str(error.value) and sample.format(100) in str(error.value)
    assert not (tmp_path / "changed").exists()


def test_a_genotyped_sample_twice_is_refused(tiny, tmp_path):
    files = tiny.write(tmp_path)
    twice = tiny.with_samples([*range(70), 3]).write(tmp_path / "b")
    for name in ("genotypes", "expression", "covariates"):
        with pytest.raises(InputError, match=f"sample {tiny.samples[3]} appears more than once"):
            run(files | {name: twice[name]}, tmp_path)


@pytest.mark.parametrize("covariates_renamed", [False, True])
def test_sample_map(covariates_renamed, tiny, tmp_path):
    clean, files = tiny.run(tmp_path / "clean"), tiny.write(tmp_path / "a")
    mapping = [(f"rna{99 - i}", name) for i, name in enumerate(tiny.samples)]
    tiny.samples = tiny.covariates.columns = [old for old, _ in mapping]
    renamed = tiny.write(tmp_path / "b")
    files["expression"] = renamed["expression"]
    files["covariates"] = (renamed if covariates_renamed else files)["covariates"]
    assert_same(run(files, tmp_path, sample_map=save(mapping, tmp_path / "map")), clean)
    mapping[0] = mapping[0][0], mapping[1][1]
    with pytest.raises(InputError, match="only one column can have that name"):
        twice = save(mapping, tmp_path / "map")
        plainqtl.impute(expression=files["expression"], sample_map=twice, out=tmp_path / "x.bed")


def test_a_partial_map_keeps_its_samples(tiny, tmp_path):
    clean, files = tiny.run(tmp_path / "clean"), tiny.write(tmp_path / "a")
    mapping = [(f"rna{i}", name) for i, name in enumerate(tiny.samples[:5])]
    tiny.samples = tiny.covariates.columns = [old for old, _ in mapping] + tiny.samples[5:]
    files = tiny.write(tmp_path / "b") | {"genotypes": files["genotypes"]}
    assert_same(run(files, tmp_path, sample_map=save(mapping, tmp_path / "map")), clean)


def test_a_map_that_swaps_samples_needs_to_know_whom_covariates_mean(tiny, tmp_path):
    clean, files = tiny.run(tmp_path / "clean"), tiny.write(tmp_path / "a")
    wrong = tiny.samples[::-1]
    swap = save(zip(wrong, tiny.samples, strict=True), tmp_path / "map")
    tiny.samples = tiny.covariates.columns = wrong
    mislabelled = tiny.write(tmp_path / "b")
    files |= {"expression": mislabelled["expression"], "sample_map": swap}
    with pytest.raises(InputError, match="--covariate-ids"):
        run(files, tmp_path)
    assert_same(run(files, tmp_path, covariate_ids="genotypes"), clean)
    files["covariates"] = mislabelled["covariates"]
    assert_same(run(files, tmp_path, covariate_ids="expression"), clean)


@pytest.mark.parametrize("prefix", [[], ["0"]], ids=["a list", "FID and IID"])
def test_sample_selection(prefix, tiny, tmp_path):
    path = save([[*prefix, name] for name in tiny.samples[10:]], tmp_path / "keep.txt")
    chosen = tiny.run(tmp_path / "a", samples=path)
    assert_same(chosen, tiny.with_samples(range(10, 70)).run(tmp_path / "b"))


def test_categories_are_indicator_columns(tiny, tmp_path):
    batch, words, codes = np.arange(70) % 3, tiny.copy(), tiny.copy()
    for level in (0, 2):
        tiny.covariates.loc[f"in{level}"] = 1.0 * (batch == level)
    expected = tiny.run(tmp_path / "a")
    words.covariates = words.covariates.astype(object)
    words.covariates.loc["batch"] = np.array(["red", "green", "blue"])[batch]
    codes.covariates.loc["batch"] = batch
    assert_same(words.run(tmp_path / "b"), expected, 1e-4)
    assert_same(codes.run(tmp_path / "c", categorical="bat*"), expected, 1e-4)
    assert codes.run(tmp_path / "d").summary["dof"] == expected.summary["dof"] + 1
    with pytest.raises(UsageError, match="matches none"):
        codes.run(tmp_path / "e", categorical="bacth")


def test_a_stray_word_is_no_category(tiny, tmp_path):
    tiny.covariates = tiny.covariates.astype(object)
    tiny.covariates.iloc[0, 7] = "unknown"
    with pytest.raises(InputError, match=f"age mixes .* {tiny.samples[7]} has 'unknown'"):
        tiny.run(tmp_path)


def test_several_files_and_exclusion(tiny, tmp_path):
    clean, files = tiny.run(tmp_path / "clean"), tiny.write(tmp_path)
    tiny.covariates.loc["InferredCov1"] = np.arange(70.0)
    tiny.covariates.iloc[:1].to_csv(tmp_path / "rows.csv")
    tiny.covariates.iloc[1:].T.to_csv(tmp_path / "columns.csv")
    files["covariates"] = [tmp_path / "columns.csv", tmp_path / "rows.csv"]
    assert_same(run(files, tmp_path, exclude_covariates=["InferredCov*"]), clean)
    assert run(files, tmp_path / "b", model="pca", factors=2).warned("stacked on 1 PEER factors")


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_redundant_covariates_are_dropped_and_named(scale, tiny, tmp_path):
    clean, table = tiny.run(tmp_path / "clean"), tiny.covariates
    table.loc["z_constant"] = 0.1 * scale
    table.loc["z_copy"] = table.loc["age"] * scale
    table.loc["z_sum"] = (table.loc["age"] / 3 - 7 * table.loc["sex"] + 5) * scale
    found = tiny.run(tmp_path)
    assert found.summary["covariates"]["redundant"] == ["z_constant", "z_copy", "z_sum"]
    assert set(found.genes.dof) == {70 - 3 - 1}
    assert_same(found, clean, 1e-5)


def test_too_many_covariates(tiny, tmp_path):
    tiny.covariates = pd.DataFrame(np.random.default_rng(0).random((66, 70)), columns=tiny.samples)
    with pytest.raises(InputError, match="degrees of freedom"):
        tiny.run(tmp_path)


def test_missing_covariate(tiny, tmp_path):
    filled = tiny.copy()
    filled.covariates.iloc[0, 0] = tiny.covariates.iloc[0, 1:].mean()
    tiny.covariates.iloc[0, 0] = np.nan
    with pytest.raises(InputError, match=f"age of {tiny.samples[0]}.*--missing-covariates"):
        tiny.run(tmp_path)
    dropped = tiny.run(tmp_path / "a", missing_covariates="drop")
    assert_same(dropped, tiny.with_samples(range(1, 70)).run(tmp_path / "b"))
    assert dropped.summary["samples"]["missing_covariates"] == tiny.samples[:1]
    imputed = tiny.run(tmp_path / "c", missing_covariates="impute")
    assert_same(imputed, filled.run(tmp_path / "d"), 1e-5)


def test_too_many_samples(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("plainqtl.fitting.cohort.MOST_SAMPLES", 60)
    with pytest.raises(InputError, match="limit of 60"):
        tiny.run(tmp_path)


def test_a_job_too_large_for_its_memory_is_refused(tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    with pytest.raises(MemoryLimitError, match=r"needs about \d.\d GB .* has 0.1 GB"):
        tiny.run(tmp_path)
