"""The weighted gene test, against its dense twin and as a user meets it."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TESTDATA, Run, assert_same, simulate
from dense import Twin
from dense_weighted import Evidence, counted_p
from numpy.testing import assert_allclose
from pages import Page
from scipy import special, stats

import plainqtl
from plainqtl import InputError, OutputError
from plainqtl.analyses.cis import null_scanner
from plainqtl.analyses.cis.weighted.learning import choose_priors
from plainqtl.scan import sweep
from plainqtl.store.fit_file import read_fit

NEW_COLUMNS = ["pval_weighted", "qval_weighted", "best_variant_id", "best_pos", "best_posterior"]


@pytest.fixture
def _small_blocks(monkeypatch):
    monkeypatch.setattr(sweep, "block_size", lambda samples: 37)


def with_twin(cohort, folder, field="GT", **options):
    run = cohort.run(folder, field, **options)
    return run, Twin(cohort, read_fit(run.folder / "fit.parquet"))


def assert_matches(row, log_z, nulls, terms):
    """`terms` are by variant id."""
    assert_allclose(row.log10_bayes_factor * np.log(10), log_z, atol=2e-4)
    assert_allclose(terms[row.best_variant_id], terms.max(), rtol=2e-4)
    assert_allclose(row.best_posterior, terms.max() / terms.sum(), rtol=1e-3)
    if counted_p(log_z, nulls) > 0.11:
        low, high = (counted_p(log_z + shift, nulls) for shift in (0.004, -0.004))
        assert low - 1e-9 <= row.pval_weighted <= high + 1e-9
    else:
        assert row.pval_weighted < 0.14


def assert_gene_matches(row, evidence):
    terms = pd.Series(evidence.terms, evidence.pairs.id)
    assert_matches(row, evidence.log_z, evidence.nulls, terms)
    assert row.best_pos == evidence.pairs.set_index("id").pos[row.best_variant_id]


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"model": "cmk", "clusters": 4}, "GT"),
        ({"model": "cmk", "clusters": 4, "leave_out": "gene", "prior": "flat"}, "GT"),
        ({"model": "pca", "factors": 5, "prior": "gtex"}, "DS"),
    ],
)
def test_against_decoys(cohort, tmp_path, options, field):
    cohort.dosages[1::4] = cohort.dosages[::4]  # copies, which count at their own distances
    cohort.genes.loc[::3, "end"] += 150_000
    if field == "DS":
        noise = np.random.default_rng(1).normal(0, 0.1, cohort.dosages.shape)
        common = np.flatnonzero(cohort.dosages.std(axis=1) > 0.2)
        cohort.dosages = (2 - abs(2 - abs(cohort.dosages + noise))).round(3)
        cohort = cohort.with_variants(common)
    run, twin = with_twin(cohort, tmp_path, field, null="interchrom", transform="none", **options)
    for gene in range(0, 150, 4):
        row = run.genes.iloc[gene]
        assert_gene_matches(row, Evidence(twin, gene, *twin.decoy_r2(gene), row.prior))


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize(("model", "null"), [("cmk", "permutation"), ("none", "raw-permutation")])
def test_against_permutations(cohort, tmp_path, model, null):
    run, twin = with_twin(cohort, tmp_path, model=model, null=null, prior="gtex")
    twin.values = np.sort(twin.values, axis=1)
    for gene in range(0, 150, 7):
        r2 = twin.permuted_r2(gene, twin.permutations(200), raw=null == "raw-permutation")
        assert_gene_matches(run.genes.iloc[gene], Evidence(twin, gene, *r2))


@pytest.mark.usefixtures("_small_blocks")
def test_every_prior_that_is_tried(cohort, tmp_path):
    run, twin = with_twin(cohort, tmp_path, model="none", null="interchrom")
    stored = run.table("null").weighted_log_evidence
    for gene in range(0, 150, 20):
        names = ["gtex", "near", "far", "flat"]
        expected = [Evidence(twin, gene, *twin.decoy_r2(gene), name).log_z for name in names]
        assert_allclose(stored[gene], expected, atol=1e-5)


@pytest.mark.usefixtures("_small_blocks")
def test_a_groups_evidence_is_its_members_mean(cohort, tmp_path):
    groups = pd.DataFrame({"id": cohort.genes.phenotype_id, "group": np.arange(150) // 5 + 100})
    groups.to_csv(tmp_path / "groups.tsv", sep="\t", header=False, index=False)
    options = {"model": "cmk", "null": "permutation", "prior": "gtex"}
    run, twin = with_twin(cohort, tmp_path, phenotype_groups=tmp_path / "groups.tsv", **options)
    table = run.table("groups")
    for group in range(0, 30, 3):
        members = [
            Evidence(twin, gene, *twin.permuted_r2(gene, twin.permutations(200)))
            for gene in range(5 * group, 5 * group + 5)
        ]
        log_z = special.logsumexp([member.log_z for member in members]) - np.log(5)
        nulls = np.mean([member.nulls for member in members], axis=0)
        terms = pd.concat([pd.Series(member.terms, member.pairs.id) for member in members])
        assert_matches(table.iloc[group], log_z, nulls, terms.groupby(level=0).sum())
    listed = pd.read_table(run.folder / "significant_groups.tsv", dtype=str).group_id
    assert set(listed) == set(table.group_id[table.qval_weighted <= 0.05])
    assert run.summary["groups"]["significant_weighted"] == len(listed) > 0


def weights_of(cohort):
    rng = np.random.default_rng(0)
    listed = cohort.variants.sample(frac=0.6, random_state=0)
    return listed.assign(weight=rng.choice([0, 0.01, 3, 500], len(listed)))


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize("keys", [["variant_id"], ["chrom", "pos"], ["chrom", "pos", "ref", "alt"]])
def test_a_file_of_weights_multiplies_the_prior(cohort, tmp_path, keys):
    listed = weights_of(cohort)
    table = listed.assign(variant_id=listed.id, chrom=listed.chrom.str.removeprefix("chr"))
    table[["alt", "ref"]] = table[["ref", "alt"]].map(str.lower).to_numpy()
    table[[*keys, "weight"]].to_csv(tmp_path / "prior.csv", index=False)
    options = {"model": "none", "null": "interchrom", "prior": tmp_path / "prior.csv"}
    run, twin = with_twin(cohort, tmp_path, **options)
    weights = listed.set_index("id").weight
    for gene in range(0, 150, 6):
        row = run.genes.iloc[gene]
        assert_gene_matches(row, Evidence(twin, gene, *twin.decoy_r2(gene), row.prior, weights))
    assert not run.warned("--prior")


def test_weights_that_match_nothing_or_leave_nothing(tiny, tmp_path):
    path = tmp_path / "prior.tsv"
    path.write_text("variant_id\tweight\nrs0\t5\n")
    run = tiny.run(tmp_path, prior=path)
    assert run.warned("lists none of the tested variants")
    assert_same(run, tiny.run(tmp_path / "plain"))

    path.write_text(
        f"variant_id\tweight\n{tiny.run(tmp_path / 'plain').pairs.variant_id[0]}\t1e-8\n"
    )
    run = tiny.run(tmp_path, prior=path, overwrite=True)
    assert run.warned("has a weight for only") and run.warned("is below 0.1")

    on_first = tiny.variants.id[tiny.variants.chrom == "chr1"]
    pd.DataFrame({"variant_id": on_first, "weight": 0}).to_csv(path, sep="\t", index=False)
    run = tiny.run(tmp_path, prior=path, overwrite=True)
    first = run.genes[run.genes.chrom == "chr1"]
    assert (first.pval_weighted == 1).all() and first.best_variant_id.isna().all()
    assert run.warned(f"every variant of {len(first)} genes")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("variant_id\tscore\na\t1\n", "needs a header with variant_id and weight"),
        ("variant_id\tweight\na\t1\nb\t-1\n", "line 3: the weight is -1"),
        ("variant_id\tweight\na\tNA\nb\t1\n", "line 2: the weight is missing"),
        ("variant_id\tweight\na\tinf\nb\t1\n", "the weight is inf"),
        ("variant_id\tweight\na\t1\na\t1\na\t2\n", "line 4: a has another weight"),
        ("chrom\tpos\tweight\nchr1\t5.5\t1\n1\t7\t1\n", "line 2: '5.5' is not a position"),
        ("chrom\tpos\tweight\nchr1\t5\t1\n1\t5\t2\n", "line 3: chr1 5 has another weight"),
        ("gene_id\tvariant_id\tweight\ng\ta\t2\n", "one weight for all genes"),
        ("variant_id\tweight\na\t2\n\t3\nb\t1\n", "line 3: the variant_id is empty"),
        (None, "neither a file nor one of distance"),
    ],
)
def test_bad_weights_are_refused(tiny, tmp_path, text, message):
    if text:
        (tmp_path / "prior.tsv").write_text(text)
    with pytest.raises(InputError, match=message):
        tiny.run(tmp_path, prior=str(tmp_path / "prior.tsv"))


def test_chunks_must_share_their_prior(tiny, tmp_path):
    files = tiny.write(tmp_path)
    chunks = []
    for number in (1, 2):
        (tmp_path / "prior.tsv").write_text(f"variant_id\tweight\nrs0\t{number}\n")
        options = {"chunk": f"{number}/2", "prior": tmp_path / "prior.tsv"}
        chunks.append(plainqtl.run(out=tmp_path / str(number), **files, **options))
    with pytest.raises(InputError, match="--prior file"):
        plainqtl.adjust(chunks, fit=chunks[0] / "fit.parquet", out=tmp_path / "out")


def test_the_released_columns_do_not_depend_on_the_prior(tiny, tmp_path):
    weighted, plain = tiny.run(tmp_path / "a"), tiny.run(tmp_path / "b", prior="none")
    released = plain.genes.loc[:, :"null_source"]
    pd.testing.assert_frame_equal(weighted.genes[released.columns], released)
    assert plain.genes[NEW_COLUMNS].isna().all(axis=None)
    assert plain.summary["egenes_weighted"] is None
    assert not (plain.folder / "egenes.tsv").exists()
    tiny.run(tmp_path / "a", prior="none", overwrite=True)
    assert not (weighted.folder / "egenes.tsv").exists()


def test_the_egenes_file_the_summary_and_the_report(default_run):
    genes = default_run.genes
    listed = pd.read_table(default_run.folder / "egenes.tsv", index_col="phenotype_id")
    assert set(listed.index) == set(genes.index[genes.qval_weighted <= 0.05])
    assert len(listed) == default_run.summary["egenes_weighted"] > default_run.summary["egenes"]
    assert listed.pval_weighted.is_monotonic_increasing
    assert_allclose(listed.best_posterior, genes.best_posterior[listed.index], rtol=1e-5)
    plain = stats.false_discovery_control(genes.pval_weighted)
    small = genes.pval_weighted <= 0.5
    assert_allclose(genes.qval_weighted[small], default_run.summary["pi0_weighted"] * plain[small])

    page = Page(default_run.folder / "report.html")
    assert f"{len(listed)} eGenes among" in page.text
    assert "The prior, and the distances found" in page.text
    assert [row[3] for row in page.listings[0]] == list(listed.best_variant_id)

    truth = pd.read_table(TESTDATA / "truth.tsv", index_col="phenotype_id", keep_default_na=False)
    assert (truth.kind[listed.index] != "egene").mean() < 0.1
    assert stats.kstest(genes.pval_weighted[truth.kind == "null"], "uniform").pvalue > 0.001


def test_an_egenes_file_with_the_users_notes_is_never_replaced(tiny, tmp_path):
    path = tiny.run(tmp_path).folder / "egenes.tsv"
    tiny.run(tmp_path)
    path.write_text(path.read_text().replace("\n", "\tmy note\n"))
    with pytest.raises(OutputError, match="did not write"):
        tiny.run(tmp_path, overwrite=True)


def test_tied_genes_get_no_smaller_p_than_their_permutations_allow(tmp_path):
    """Four values stand out, and any rare variant in one of those samples looks strong."""
    cohort = simulate(samples=200, genes=150, rare=0.5, egene_share=0)
    cohort.values = np.where(stats.rankdata(cohort.values, axis=1) > 196, cohort.values, -9)
    run = cohort.run(tmp_path, model="none", null="permutation", prior="gtex")
    twin, genes = Twin(cohort, read_fit(run.folder / "fit.parquet")), run.genes
    for gene in np.argsort(genes.pval_weighted.to_numpy())[:8]:
        evidence = Evidence(twin, gene, *twin.permuted_r2(gene, twin.permutations(200)))
        least = min(counted_p(evidence.log_z + 0.01, evidence.nulls), genes.pval_beta.iloc[gene])
        assert genes.pval_weighted.iloc[gene] >= least * (1 - 1e-9)


def test_a_huge_effect_has_finite_evidence(tmp_path):
    cohort = simulate(samples=900, genes=6, variants=100)
    nearest = (cohort.variants.pos - cohort.genes.end[0]).abs()
    common = (cohort.variants.chrom == "chr1") & (cohort.dosages.std(axis=1) > 0.4)
    causal = nearest[common].idxmin()
    cohort.values[0] = cohort.dosages[causal] + 1e-3 * cohort.values[0]
    row = cohort.run(tmp_path, model="none").genes.iloc[0]
    assert 400 < row.log10_bayes_factor < np.inf
    assert row.pval_weighted < 1e-200
    assert row.best_variant_id == cohort.variants.id[causal]


def test_a_chromosome_has_no_say_in_its_own_prior():
    chromosomes = np.repeat([0, 1, 2], 50)
    log_evidence = np.zeros((150, 3))
    log_evidence[:50] = [8, 12, 4]
    assert list(choose_priors(log_evidence, chromosomes)) == [0, 1, 1]
    log_evidence[1:50] = 0
    log_evidence[0] = [8, 1000, 4]
    assert list(choose_priors(log_evidence, chromosomes)) == [0, 0, 0]


def test_distant_eqtls_get_a_wider_prior(tmp_path):
    cohort = simulate(samples=80, genes=120, chromosomes=4, variants=400, egene_share=0)
    rng = np.random.default_rng(0)
    common = cohort.variants[cohort.dosages.std(axis=1) > 0.4]
    for gene, about in cohort.genes.iterrows():
        near = common[(common.chrom == about.chrom) & ((common.pos - about.end).abs() < 1e6)]
        cohort.values[gene] += 2 * cohort.dosages[rng.choice(near.index)]
    run = Run(plainqtl.run(out=tmp_path / "out", null_samples=100, **cohort.write(tmp_path)))
    assert set(run.genes.prior) == {"flat"}
    assert run.summary["priors"] == {"flat": 4}


def test_permutations_may_be_taken_in_parts(tmp_path, monkeypatch):
    cohort = simulate(genes=12, variants=100)
    options = {"model": "none", "null": "permutation", "prior": "gtex"}
    whole = cohort.run(tmp_path / "whole", **options)
    monkeypatch.setattr(null_scanner, "_PERMUTED_VALUES_AT_ONCE", 1)
    monkeypatch.setattr(null_scanner, "_FEWEST_PERMUTATIONS_AT_ONCE", 70)
    in_parts = cohort.run(tmp_path / "parts", **options)
    for column in ("pval_perm", "pval_beta", "pval_weighted"):
        assert_allclose(in_parts.genes[column], whole.genes[column], rtol=1e-3)
