"""Every statistic with relatives, against explicit matrices."""

import numpy as np
import pandas as pd
import pytest
from dense import Twin
from numpy.testing import assert_allclose
from scipy import linalg

import plainqtl
from plainqtl.analyses.cis import group_null
from plainqtl.store.fit_file import read_fit

MODELS = {
    "pca": {"model": "pca", "factors": 5},
    "cmk": {"model": "cmk", "clusters": 4},
    "cmk-gene": {"model": "cmk", "clusters": 4, "leave_out": "gene"},
}
SIBLINGS = np.eye(4) / 2 + 0.5
ONE_DONOR = np.ones((3, 3))
TRIO = np.array([[1, 0, 0.5], [0, 1, 0.5], [0.5, 0.5, 1]])
RELATIONSHIP = linalg.block_diag(*[SIBLINGS, ONE_DONOR, TRIO] * 6, np.eye(10))


@pytest.fixture
def related(cohort, tmp_path):
    """Runs a cohort whose families share expression, and returns the run and its twin."""
    cohort = cohort.with_genes([gene for gene in range(150) if gene % 5 < 2])
    rng = np.random.default_rng(0)
    shared = rng.multivariate_normal(np.zeros(70), RELATIONSHIP, len(cohort.values))
    cohort.values += (shared * rng.uniform(0, 1.5, (len(shared), 1))).round(6)
    table = pd.DataFrame(RELATIONSHIP, cohort.samples, cohort.samples)
    table.to_csv(tmp_path / "kin.tsv", sep="\t")

    def run(**options):
        done = cohort.run(tmp_path, kinship=tmp_path / "kin.tsv", **options)
        fit = read_fit(done.folder / "fit.parquet")
        return done, Twin(cohort, fit, relationship=RELATIONSHIP)

    run.cohort = cohort
    return run


def dosages_of(cohort, rows):
    return cohort.dosages[pd.Index(cohort.variants.id).get_indexer(rows.variant_id)]


@pytest.mark.parametrize("model", MODELS)
def test_pairs_and_decoys(related, model, monkeypatch):
    monkeypatch.setattr("plainqtl.analyses.cis.null_choice.FEWEST_DECOYS", 10)
    run, twin = related(null="interchrom", **MODELS[model])
    expected = twin.all_pairs()
    assert_allclose(run.pairs.slope_se, expected.slope_se, rtol=2e-5)
    assert_allclose(np.log(run.pairs.pval_nominal), np.log(expected.pval_nominal), 1e-4, 1e-4)
    maxima = -np.sort(-np.array(list(twin.decoy_maxima())))
    assert_allclose(run.table("null").maxima.to_list(), maxima, rtol=2e-4)
    unrelated = Twin(related.cohort, twin.fit).all_pairs()
    assert np.abs(np.log(unrelated.slope_se / expected.slope_se)).max() > 0.05


@pytest.mark.parametrize("model", ["pca", "cmk"])
def test_permutations_keep_what_families_share(related, model):
    run, twin = related(null="permutation", **MODELS[model])
    assert run.warned("permutations can only imitate")
    maxima = run.table("null").maxima
    for gene in range(0, 60, 4):
        expected = twin.permuted_maxima(gene, twin.permutations(200))
        assert_allclose(maxima[gene], -np.sort(-expected), rtol=2e-4)


def test_raw_permutations_are_called_invalid(related):
    run, _ = related(model="none", null="raw-permutation")
    page = (run.folder / "report.html").read_text()
    assert run.warned("INVALID with relatives")
    assert 'id="verdict" class="bad"' in page and "check passed" not in page


def test_interaction_has_the_kinship_of_the_product(related, tmp_path):
    z = np.random.default_rng(2).gamma(2, 3, 70)
    pd.Series(z, related.cohort.samples).to_csv(tmp_path / "z.tsv", sep="\t", header=False)
    options = {"interaction": tmp_path / "z.tsv", "interaction_null_samples": 20}
    run, twin = related(**options, **MODELS["cmk-gene"])
    standard = pd.Series((z - z.mean()) / z.std())
    sizes = [4, 3, 3] * 6 + [1] * 10
    family, size = np.repeat(range(len(sizes)), sizes), np.repeat(sizes, sizes)
    own, usual = ((standard**2).groupby(key).transform("mean") for key in (family, size))
    levelled = standard * np.sqrt(usual / own)
    of_product = RELATIONSHIP * np.outer(levelled, levelled)
    found = run.table("interaction_pairs")
    for gene in range(0, 60, 10):
        own = found[found.phenotype_id == related.cohort.genes.phenotype_id[gene]]
        x = dosages_of(related.cohort, own)
        _, errors, _ = twin.regress(gene, np.stack([x, x * z], axis=1), [z], of_product)
        assert_allclose(own.b_gi_se, errors[:, 1], rtol=2e-4)


def test_signals_and_their_ld(related, tmp_path):
    cohort, gene = related.cohort, 20
    about = cohort.genes.iloc[gene]
    near = cohort.variants.chrom.eq(about.chrom) & cohort.variants.pos.sub(about.end).abs().lt(1e6)
    first, second = np.flatnonzero(near & (cohort.dosages.std(axis=1) > 0.5))[[0, -1]]
    cohort.values[gene] += 4 * cohort.dosages[first] - 4 * cohort.dosages[second]
    run, twin = related(transform="none", **MODELS["cmk"])
    signals = pd.read_parquet(plainqtl.call_independent(run.folder))
    own = signals[signals.phenotype_id == about.phenotype_id]
    x = dosages_of(cohort, own)
    assert len(x) > 1
    _, errors, _ = twin.regress(gene, x[None, :1], x[1:])
    assert_allclose(own.slope_se.iloc[0], errors.item(), rtol=1e-4)

    # The noise has the covariance Λ⁻¹ + hO, up to its scale, with h by the method of moments.
    out = plainqtl.export(
        run.folder, out=tmp_path / "loci", format="susie", gene=about.phenotype_id
    )
    root = linalg.sqrtm(twin.precision(gene)).real
    x, y = twin.variants(gene)[1] @ twin.complement @ root, twin.y[gene] @ root
    lead = x[twin.pairs(gene).t2.argmax()]
    rest = y - lead * (lead @ y) / (lead @ lead)
    excess = root @ twin.complement.T @ (RELATIONSHIP - np.eye(70)) @ twin.complement @ root
    excess -= np.eye(twin.n) * np.trace(excess) / twin.n
    share = twin.n * (rest @ excess @ rest) / (rest @ rest) / np.sum(excess**2)
    assert abs(share * np.linalg.eigvalsh(excess)).max() > 0.1
    forms = x @ (np.eye(twin.n) + share * excess) @ x.T
    ld = np.loadtxt(next(out.glob("*.ld.tsv.gz")))
    assert_allclose(ld, forms / np.sqrt(np.outer(*[forms.diagonal()] * 2)), atol=1e-4)


def test_members_are_correlated_as_their_statistics_are(related, tmp_path, monkeypatch):
    """Over variants that are drawn with the relationship as their covariance."""
    monkeypatch.setattr("plainqtl.analyses.cis.null_choice.FEWEST_DECOYS", 10)
    seen = []

    def noting(targets):
        seen.append(([target.adjusted for target in targets], correlations(targets)))
        return seen[-1][1]

    correlations = group_null._correlations
    monkeypatch.setattr(group_null, "_correlations", noting)
    groups = pd.Series(np.arange(60) // 4 + 100, related.cohort.genes.phenotype_id)
    groups.to_csv(tmp_path / "groups.tsv", sep="\t", header=False)
    related(null="interchrom", phenotype_groups=tmp_path / "groups.tsv", **MODELS["cmk"])
    x = np.random.default_rng(0).multivariate_normal(np.zeros(70), RELATIONSHIP, 40_000)
    assert len(seen) == 15
    for adjusted, found in seen:
        assert_allclose(found, np.corrcoef(adjusted @ x.T), atol=0.02)
