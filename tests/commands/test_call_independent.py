import shutil

import numpy as np
import pandas as pd
import pytest
from cohorts import simulate, write_vcf
from pages import common_variants

import plainqtl
from plainqtl.errors import InputError, OutputError, UsageError


@pytest.fixture
def folder(default_run, tmp_path):
    return shutil.copytree(default_run.folder, tmp_path / "run")


def test_merged_chunks_equal_one_job(default_run, folder, tmp_path):
    whole = pd.read_parquet(plainqtl.call_independent(folder, out=tmp_path / "whole.parquet"))
    egenes = default_run.genes[default_run.genes.qval <= 0.05]
    single = whole.drop_duplicates("phenotype_id", keep=False).set_index("phenotype_id")
    columns = ["variant_id", "slope", "slope_se", "pval_nominal", "pval_beta"]
    assert list(whole.phenotype_id.unique()) == list(egenes.index) and len(whole) > len(egenes)
    pd.testing.assert_frame_equal(single[columns], egenes.loc[single.index, columns], rtol=1e-4)

    parts = [plainqtl.call_independent(folder, chunk=f"{k}/4", threads=1) for k in (3, 1, 4, 2)]
    for merge in (parts, folder):
        merged = plainqtl.call_independent(folder, merge=merge)
        assert merged == folder / "independent.parquet"
        pd.testing.assert_frame_equal(pd.read_parquet(merged), whole, rtol=1e-4)
    with pytest.raises(InputError, match="Missing: chunk 3/4"):
        plainqtl.call_independent(folder, merge=parts[1:])
    with pytest.raises(InputError, match="A chunk is repeated"):
        plainqtl.call_independent(folder, merge=[*parts, parts[0]])
    with pytest.raises(InputError, match="no chunk has finished"):
        plainqtl.call_independent(folder, merge=tmp_path)
    with pytest.raises(UsageError, match="--merge cannot be combined with --chunk"):
        plainqtl.call_independent(folder, merge=parts, chunk="1/4")
    with pytest.raises(OutputError, match="signals of other genes"):
        plainqtl.call_independent(folder, chunk="1/4", out=parts[0])


def test_empty_chunks_merge_and_foreign_ones_do_not(tiny, tmp_path):
    run, other = tiny.run(tmp_path / "a", fdr=0), tiny.run(tmp_path / "b", fdr=1)
    part = plainqtl.call_independent(run.folder, chunk="1/2")
    merged = pd.read_parquet(plainqtl.call_independent(run.folder, merge=[part]))
    assert merged.empty and "rank" in merged
    with pytest.raises(InputError, match=r"is not from the run in .*--fdr"):
        plainqtl.call_independent(other.folder, merge=[part])


def test_other_genotypes_are_refused(tiny, tmp_path):
    run = tiny.run(tmp_path, fdr=1)
    swapped = write_vcf(tmp_path / "swapped.vcf", tiny.samples[::-1], tiny.records())
    with pytest.raises(InputError, match="are not the genotypes of the run"):
        plainqtl.call_independent(run.folder, genotypes=swapped)
    assert not (run.folder / "independent.parquet").exists()


def test_the_backward_pass_drops_a_variant_that_only_tags_two_others(tmp_path):
    tiny, rng = simulate(samples=300, genes=15), np.random.default_rng(0)
    first, tag, second = common_variants(tiny, 7)[:3]
    tiny.dosages[[first, second]] = rng.integers(0, 2, (2, 300))
    total = tiny.dosages[first] + tiny.dosages[second]
    tiny.dosages[tag] = np.where(np.arange(300) < 90, 1, total)
    tiny.values[7] = total + rng.normal(0, 0.1, 300)
    run, name = tiny.run(tmp_path, model="none"), tiny.genes.phenotype_id[7]
    assert run.genes.variant_id[name] == tiny.variants.id[tag]
    signals = pd.read_parquet(plainqtl.call_independent(run.folder)).query("phenotype_id == @name")
    assert set(signals.variant_id) == set(tiny.variants.id[[first, second]])
    assert list(signals["rank"]) == [1, 2]


def joint_regression(cohort, gene, variant_ids):
    x = cohort.dosages[pd.Index(cohort.variants.id).get_indexer(variant_ids)]
    known = np.vstack([x, np.ones(x.shape[1]), cohort.covariates.to_numpy()])
    y = cohort.values[pd.Index(cohort.genes.phenotype_id).get_loc(gene)]
    return np.linalg.lstsq(known.T, y)[0][: len(x)], x.shape[1] - len(known)


def assert_conditional_on_each_other(cohort, signals):
    for index, row in enumerate(signals.itertuples()):
        slopes, dof = joint_regression(cohort, row.phenotype_id, signals.variant_id)
        assert (row.slope, row.dof) == (pytest.approx(slopes[index], rel=1e-4), dof)


def test_a_dropped_tag_is_no_covariate_of_the_signals_left(tmp_path):
    cohort, rng = simulate(samples=300, genes=30, egene_share=0.8), np.random.default_rng(1)
    rows = common_variants(cohort, 0)[:3]
    first, second = rng.binomial(1, 0.3, (2, 300))
    tag = np.where(rng.random(300) < 0.15, rng.permutation(first + second), first + second)
    cohort.dosages[rows] = first, tag, second
    cohort.values[0] = 3 * (first + second) + rng.standard_normal(300)
    run = cohort.run(tmp_path, model="none")
    assert run.genes.variant_id.iloc[0] == cohort.variants.id[rows[1]]
    signals = pd.read_parquet(plainqtl.call_independent(run.folder))
    own = signals[signals.phenotype_id == run.genes.index[0]]
    assert set(own.variant_id) == set(cohort.variants.id[rows[::2]])
    for _, of_gene in signals.groupby("phenotype_id"):
        assert_conditional_on_each_other(cohort, of_gene)


def test_a_group_is_searched_as_one(tmp_path, caplog):
    """Its first two members share a signal, and the third has another."""
    cohort = simulate(samples=200, genes=30, egene_share=0.6)
    causal = common_variants(cohort, 0)[0], common_variants(cohort, 2)[-1]
    cohort.values[:3] = np.random.default_rng(0).standard_normal((3, 200))
    cohort.values[:3] += np.array([[2], [3], [1.5]]) * cohort.dosages[[causal[0], *causal]]
    ids, groups = cohort.genes.phenotype_id, [f"g{i // 5}" for i in range(30)]
    pd.Series(groups, ids).to_csv(tmp_path / "groups.tsv", sep="\t", header=False)
    run = cohort.run(tmp_path, model="none", phenotype_groups=tmp_path / "groups.tsv")
    signals = pd.read_parquet(plainqtl.call_independent(run.folder, out=tmp_path / "whole"))
    passed = run.table("groups").query("qval <= 0.05")
    assert list(signals.group_id.unique()) == list(passed.group_id)
    first = signals.query("group_id == 'g0'")
    assert list(first.phenotype_id[:2]) == [ids[1], ids[2]]
    assert list(first["rank"][:2]) == [1, 2] and set(first.group_size) == {5}
    assert ids[0] not in set(first.phenotype_id)
    assert_conditional_on_each_other(cohort, first)

    for chunk in ("1/2", "2/2"):
        plainqtl.call_independent(run.folder, chunk=chunk)
    plainqtl.export(run.folder, format="tensorqtl", out=tmp_path / "early")
    assert "only parts, which are left out" in caplog.text
    merged = plainqtl.call_independent(run.folder, merge=run.folder)
    pd.testing.assert_frame_equal(pd.read_parquet(merged), signals, rtol=1e-6)
    with pytest.raises(OutputError, match="--per-phenotype False, not True"):
        plainqtl.call_independent(run.folder, per_phenotype=True)
    alone = plainqtl.call_independent(run.folder, per_phenotype=True, overwrite=True)
    assert {*pd.read_parquet(alone).phenotype_id} == {*run.genes.query("qval <= 0.05").index}
