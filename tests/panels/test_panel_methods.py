"""Each method of `select-panel` against its dense formula."""

import numpy as np
import pytest

from plainqtl.panels import averaging, gaussian, ridge, sparse
from plainqtl.panels.folds import Fold
from plainqtl.panels.methods import METHODS
from plainqtl.panels.selection import judged_sizes, select
from plainqtl.panels.training import Rules, Training
from plainqtl.runtime.pool import Pool

GENES, SAMPLES = 300, 20


def expression(seed=0, genes=GENES, samples=SAMPLES):
    random = np.random.default_rng(seed)
    shared = random.normal(size=(genes, 4)) @ random.normal(size=(4, samples))
    return 5 + (shared + random.normal(size=shared.shape)) * random.uniform(0.5, 3, (genes, 1))


def rules(size, included=(), genes=GENES):
    return Rules(size, np.array(included, int), ~np.isin(np.arange(genes), included))


def covariance(z, delta):
    values, vectors = np.linalg.eigh(z @ z.T / z.shape[1])
    return (vectors * (values + np.sqrt(values**2 + 4 * delta**2)) / 2) @ vectors.T


def conditioned(sigma, panel):
    return sigma - sigma[:, panel] @ np.linalg.solve(sigma[np.ix_(panel, panel)], sigma[panel])


def ridge_fit(z, panel, gamma):
    return z @ z[panel].T @ np.linalg.inv(z[panel] @ z[panel].T + gamma * np.eye(len(panel)))


def ridge_left_out(z, panel, gamma):
    """Each sample is predicted by a regression, with an intercept, on the others."""
    total = 0
    for sample in range(z.shape[1]):
        others = np.delete(z, sample, axis=1)
        mean = others.mean(axis=1)
        centred = z[:, sample] - mean
        wrong = ridge_fit(others - mean[:, None], panel, gamma) @ centred[panel] - centred
        total += np.square(np.delete(wrong, panel)).sum()
    return total


def averaged(z, panel, measured, width, samples):
    variance = 2 * len(panel) * samples / (samples - 1)
    exponents = -np.square(z[panel] - measured[:, None]).sum(axis=0) / (2 * width * variance)
    weights = np.exp(exponents - exponents.max())
    return z @ weights / weights.sum()


def averaging_left_out(z, panel, width):
    total = 0
    for sample, own in enumerate(z.T):
        imputed = averaged(np.delete(z, sample, axis=1), panel, own[panel], width, z.shape[1])
        total += np.square(np.delete(imputed - own, panel)).sum()
    return total


@pytest.mark.parametrize("genes, samples", [(GENES, SAMPLES), (30, 50)])
def test_rge_is_the_dense_gaussian_also_with_more_panel_genes_than_samples(genes, samples):
    training = Training(expression(1, genes, samples))
    z, deltas = training.z, np.array([0.0625, 4])
    rankings = gaussian.rank(training, rules(25, [7], genes), deltas)
    for delta, ranking in zip(deltas, rankings, strict=True):
        sigma = covariance(z, delta)
        stationary = sigma @ sigma - sigma @ z @ z.T / samples
        assert stationary == pytest.approx(delta**2 * np.eye(genes), abs=1e-10)
        assert ranking[0] == 7
        conditioning = gaussian.Conditioning(training, np.array([delta]), 25)
        for step in range(1, 25):
            conditioning.add(ranking[step - 1 : step])
            left = conditioned(sigma, ranking[:step])
            others = np.setdiff1d(np.arange(genes), ranking[:step])
            gains = np.square(left).sum(axis=0)[others] / left.diagonal()[others]
            assert conditioning.gains()[0, others] == pytest.approx(gains, rel=1e-8)
            assert ranking[step] == others[gains.argmax()]
            fall = left.trace() - conditioned(sigma, ranking[: step + 1]).trace()
            assert fall == pytest.approx(gains.max(), rel=1e-9)

        measured = np.random.default_rng(2).normal(size=(25, 3))
        dense = sigma[:, ranking] @ np.linalg.solve(sigma[np.ix_(ranking, ranking)], measured)
        found = z @ gaussian.imputer(training, ranking, delta).mixing(measured)
        assert np.delete(found - dense, ranking, axis=0) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("size", [1, 6, 30])
def test_ridges_error_is_that_of_leaving_each_sample_out(size):
    training = Training(expression())
    ranking = np.arange(0, 300, 10)
    loops = [ridge_left_out(training.z, ranking[:size], SAMPLES * x) for x in ridge.PENALTIES]
    path = ridge.RidgePath(training, ranking)
    assert path.left_out_errors(size) == pytest.approx(loops, rel=1e-8)
    assert path.penalty(size) == SAMPLES * ridge.PENALTIES[np.argmin(loops)]


def test_averaging_takes_the_gene_and_width_that_explicit_loops_find_best():
    training = Training(expression(3, 25, 12))
    z, panel = training.z, [4]
    for _ in range(2):
        errors = {
            (gene, width): averaging_left_out(z, [*panel, gene], width)
            for gene in sorted(set(range(25)) - set(panel))
            for width in averaging.WIDTHS
        }
        gene, width = min(errors, key=errors.get)
        panel.append(gene)
    assert list(averaging.rank(training, rules(3, [4], 25))) == panel

    others = np.delete(z, panel, axis=0)
    distances = np.square(z[panel, :, None] - z[panel, None, :]).sum(axis=0)
    loops = [errors[gene, own] for own in averaging.WIDTHS]
    assert averaging.left_out_errors(distances, others.T @ others, 3) == pytest.approx(loops, 1e-10)
    far_away = np.array([300.0, -2, 1])
    for measured in (far_away, far_away / 200):
        found = z @ averaging.imputer(training, np.array(panel)).mixing(measured[:, None])
        assert found[:, 0] == pytest.approx(averaged(z, panel, measured, width, 12), abs=1e-10)


def test_the_sparse_regression_meets_its_conditions_of_optimality():
    training = Training(expression())
    allowed = Rules(10, np.array([5, 9]), np.arange(GENES) >= 20)
    regression = sparse.Regression(training, allowed)

    def pulls():
        residuals = training.z - regression.weights.T @ training.z[regression.active]
        return np.abs(residuals @ training.z.T).sum(axis=0)

    penalty = pulls()[20:].max()
    assert regression.strongest_pulls(0)[1][0] == pytest.approx(penalty)
    regression.solve(0.5 * penalty)
    included, penalised = np.split(regression.active, [2])
    assert list(included) == [5, 9]
    assert len(penalised) > 3
    assert penalised.min() >= 20
    assert pulls()[penalised] == pytest.approx(0.5 * penalty, rel=1e-3)
    assert pulls()[included].max() < 1e-3 * penalty
    assert pulls()[20:].max() <= 1.002 * 0.5 * penalty


def test_a_folds_sums_are_those_of_imputing_every_gene():
    values, ranking = expression(), np.array([3, 200, 41, 77])
    known, held = np.delete(values, np.s_[2::5], axis=1), values[:, 2::5]
    z, y = ((x - known.mean(axis=1)[:, None]) / known.std(axis=1)[:, None] for x in (known, held))
    fold = Fold(values, 2)
    for size, sums in zip((2, 4), fold.ridge_sums(ranking, [2, 4]), strict=True):
        panel = ranking[:size]
        imputer = ridge.imputer(fold.training, panel)
        wrong = ridge_fit(z, panel, imputer.shift) @ y[panel] - y
        expected = [np.square(np.delete(x, panel, axis=0)).sum() for x in (wrong, y)]
        assert sums == pytest.approx(expected, rel=1e-10)
        assert fold.sums(panel, imputer) == pytest.approx(expected, rel=1e-10)
        own_units = np.square(wrong).sum(axis=1) * known.var(axis=1)
        assert fold.gene_squares(panel, imputer) == pytest.approx(own_units, rel=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_noise_cannot_be_imputed(method):
    values = np.random.default_rng(5).normal(size=(80, 30))
    chosen = select(values, METHODS[method], rules(3, genes=80), 0, Pool(1))
    assert chosen.curves.chosen.min() >= 0.99


@pytest.mark.parametrize("method", METHODS)
def test_units_change_no_panel_and_of_two_copies_the_first_is_taken(method):
    values = expression(6, 40, 15)
    allowed = rules(3, genes=40)
    panel = METHODS[method].rank(Training(values), allowed, [0.5])[0]
    scaled = 100 + values * np.logspace(-3, 3, 40)[:, None]
    assert list(METHODS[method].rank(Training(scaled), allowed, [0.5])[0]) == list(panel)
    doubled = Training(np.vstack([values, scaled]))
    assert METHODS[method].rank(doubled, rules(1, genes=80), [0.5])[0][0] < 40


def test_expected_errors_cover_new_samples():
    values = expression(7, 100, 600)
    chosen = select(values[:, :80], METHODS["rge"], rules(6, genes=100), 0, Pool(1))
    new = chosen.training.scaled(values[:, 80:])
    wrong = chosen.training.z @ chosen.imputer.mixing(new[chosen.panel]) - new
    within = np.abs(wrong) * chosen.training.deviation[:, None] / 1.96
    covered = np.delete(within <= chosen.expected_errors[:, None], chosen.panel, axis=0)
    assert 0.93 < covered.mean() < 0.975
    assert not chosen.expected_errors[chosen.panel].any()


def test_large_panels_are_judged_at_some_sizes_and_at_their_own():
    assert judged_sizes(3) == [1, 2, 3]
    assert judged_sizes(125)[98:] == [99, 100, 110, 121, 125]
