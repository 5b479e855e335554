import numpy as np
import pytest
from cohorts import Run, assert_same, simulate
from scipy import stats

import plainqtl
from plainqtl import InputError


@pytest.mark.parametrize(
    "lead",
    [
        ["chr", "start", "end", "gene"],
        ["#Chr", "start", "end", "pid", "gid", "strand"],
        ["chrom", "start", "end", "id", "length", "strd"],
    ],
)
def test_four_or_six_leading_columns(lead, tiny, tmp_path):
    clean, files, bed = tiny.run(tmp_path / "clean"), tiny.write(tmp_path), tiny.bed()
    if len(lead) == 6:
        bed.insert(4, "fifth", 1234)
        bed.insert(5, "sixth", list("+-+" * 5))
    bed.to_csv(files["expression"], sep="\t", index=False, header=[*lead, *tiny.samples])
    found = Run(plainqtl.run(out=tmp_path / "out", null_samples=200, **files))
    assert_same(found, clean, ignore=["strand"])
    assert list(found.genes.strand.dropna()) == list(bed.get("sixth", []))


def test_tied_positions_in_any_order(tiny, tmp_path):
    tiny.genes.loc[1:3, ["start", "end"]] = [3_000_000, 3_000_001]
    reversed_ = tiny.with_genes(list(range(14, -1, -1)))
    assert_same(tiny.run(tmp_path / "a"), reversed_.run(tmp_path / "b"))


def test_the_window_spans_the_body_inclusively(tiny, tmp_path, caplog):
    caplog.set_level("INFO")
    pos = tiny.variants.pos[tiny.variants.chrom == "chr1"].to_numpy()
    for gene, inset in ((0, 0), (1, 1)):
        tiny.genes.loc[gene, ["start", "end"]] = [pos[20] + 999 + inset, pos[60] - 1000 - inset]
    tiny.dosages[[20, 21, 59, 60]] = np.random.default_rng(0).integers(0, 3, (4, 70))
    pairs = tiny.run(tmp_path, window=1000).pairs
    for gene, (first, last) in enumerate([(20, 60), (21, 59)]):
        own = pairs[pairs.phenotype_id == tiny.genes.phenotype_id[gene]]
        assert (own.pos.min(), own.pos.max()) == (pos[first], pos[last])
        assert (own.start_distance == own.pos - tiny.genes.start[gene] - 1).all()
    assert "2 genes" in caplog.text and "span the whole body" in caplog.text


def test_raw_counts_get_a_warning(tiny, tmp_path):
    assert not tiny.run(tmp_path / "a").warned("raw counts")
    tiny.values = np.exp(4 + tiny.values / 2).round()
    assert tiny.run(tmp_path / "b").warned("plainqtl normalize")


def test_a_sample_given_under_two_names_gets_a_warning(tiny, tmp_path):
    tiny.values[:, 9] = tiny.values[:, 2]
    assert tiny.run(tmp_path).warned(f"{tiny.samples[2]} and {tiny.samples[9]}")


def test_skewed_values_are_rank_normalised(cohort, tmp_path):
    options = {"model": "cmk", "null": "interchrom"}
    clean = cohort.run(tmp_path / "a", **options)
    cohort.values = np.exp(2 * stats.zscore(cohort.values, axis=1))
    skewed = cohort.run(tmp_path / "b", **options)
    assert_same(skewed, clean)
    assert not skewed.warned("heavy")
    assert cohort.run(tmp_path / "c", transform="none", **options).warned("--transform rank-normal")


def test_heavy_ties_warn_only_where_decoys_are_used(cohort, tmp_path):
    cohort.values = np.maximum(stats.zscore(cohort.values, axis=1), 0)
    assert cohort.run(tmp_path / "a", model="cmk", null="interchrom").warned("--null permutation")
    assert not cohort.run(tmp_path / "b", model="cmk", null="permutation").warned("decoys")


def test_a_few_sparse_genes_get_their_own_null_by_default(tmp_path):
    cohort = simulate(samples=60, genes=800, chromosomes=4, rare=0.4)
    sparse, rng = np.arange(0, 800, 40), np.random.default_rng(0)
    cohort.values[sparse] = rng.permuted(np.tile([0] * 58 + [1, 2], (20, 1)), axis=1)
    default, decoys, permuted = (
        cohort.run(tmp_path / null, null=null, null_samples=1000)
        for null in ("auto", "interchrom", "permutation")
    )
    names = list(cohort.genes.phenotype_id[sparse])
    assert list(default.genes.query("null_source == 'permutation'").index) == names
    ratios = default.genes.pval_beta[names] / permuted.genes.pval_beta[names]
    assert (ratios == 1).sum() >= 15  # the model can leave a gene light enough for the templates
    assert ratios.between(0.8, 1.25).all()
    assert set(default.genes.n_null.drop(names)) == {600 - 15}
    assert (default.genes.qval[names] <= 0.05).sum() <= 1 < (decoys.genes.qval[names] <= 0.05).sum()
    assert default.warned("20 genes have heavy ties") and decoys.warned("far too small")


def test_untestable_genes_keep_their_rows_and_stay_out_of_the_fdr(tiny, tmp_path):
    tiny = tiny.with_samples(range(69, -1, -1))
    ids, rest = list(tiny.genes.phenotype_id), tiny.with_genes(list(range(5, 15)))
    tiny.values[0] = 3.7
    tiny.values[1] = np.arange(70) == 0  # varies only in a sample that is not selected
    tiny.values[2] = 2 * tiny.covariates.loc["age"]
    tiny.genes.loc[3, ["start", "end"]] = [900_000_000, 900_000_001]
    tiny.genes.loc[4, "chrom"] = "chr9"
    (keep := tmp_path / "keep").write_text("\n".join(tiny.samples[1:]))
    genes = tiny.run(tmp_path / "a", samples=keep).genes
    causes = [*["constant"] * 3, "no_variants", "chromosome_not_genotyped"]
    assert list(genes.status[ids]) == causes + ["tested"] * 10
    assert genes.loc[ids[:5], ["variant_id", "pval_beta", "qval", "num_var"]].isna().all(axis=None)
    expected = rest.run(tmp_path / "b", samples=keep).genes
    np.testing.assert_allclose(genes.qval[ids[5:]], expected.qval[ids[5:]], rtol=1e-4)


def test_one_variant_in_the_window(tiny, tmp_path):
    gene = tiny.with_genes([0])
    gene.dosages[0] = np.random.default_rng(1).integers(0, 3, 70)
    gene.variants.loc[0, "pos"] = gene.genes.end[0]
    row = gene.with_variants([0]).run(tmp_path, null_samples=10_000).genes.iloc[0]
    assert (row.status, row.num_var, row.null_fit_status) == ("tested", 1, "ok")
    assert row.pval_beta == pytest.approx(row.pval_nominal, abs=0.02)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_missing_values(value, tiny, tmp_path):
    name, others = tiny.genes.phenotype_id[2], tiny.with_genes([0, 1, *range(3, 15)])
    tiny.values[2, 5] = value
    with pytest.raises(InputError, match=f"{name} .*{tiny.samples[5]}.*--missing drop"):
        tiny.run(tmp_path)
    dropped = tiny.run(tmp_path / "a", missing="drop")
    assert dropped.genes.status[name] == "missing_values"
    assert dropped.pairs.equals(others.run(tmp_path / "b").pairs)
    imputed = tiny.run(tmp_path / "c", missing="impute")
    assert (imputed.genes.status[name], imputed.summary["imputed_values"]) == ("tested", 1)
