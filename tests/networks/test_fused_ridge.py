"""The fused ridge estimator against its objective."""

import numpy as np
import pytest
from scipy import optimize

from plainqtl.stats import fused_ridge
from plainqtl.stats.fused_ridge import (
    FusedRidge,
    penalty_matrix,
    ridge_precision,
    ridge_precision_of_rows,
)


def problem(penalties, genes=12, counts=(8, 30, 20), identity=True):
    random = np.random.default_rng(0)
    rows = [random.normal(size=(count, genes)) for count in counts]
    covariances = np.array([own.T @ own / len(own) for own in rows])
    targets = [np.diag(random.uniform(0.5, 2, genes)) + 0.05 for _ in counts]
    targets = np.array([np.eye(genes)] * len(counts) if identity else targets)
    return FusedRidge(covariances, np.array(counts, float), np.array(penalties, float), targets)


def objective(own, precisions):
    departures = precisions - own.targets
    total = 0
    for g, precision in enumerate(precisions):
        fit = np.linalg.slogdet(precision)[1] - np.trace(own.covariances[g] @ precision)
        total += own.counts[g] * fit - own.penalties[g, g] * np.square(departures[g]).sum() / 2
        for h in range(g):
            total -= own.penalties[g, h] * np.square(departures[g] - departures[h]).sum() / 2
    return total


UNEVEN = [[2, 5, 0], [5, 0.5, 300], [0, 300, 7]]


def test_the_gradient_vanishes_with_any_penalties_and_targets():
    own = problem(UNEVEN, identity=False)
    precisions, converged = own.solve()
    assert converged
    departures = precisions - own.targets
    for g, precision in enumerate(precisions):
        pull = sum(own.penalties[g, h] * (departures[g] - departures[h]) for h in range(3))
        pull += own.penalties[g, g] * departures[g]
        gradient = np.linalg.inv(precision) - own.covariances[g] - pull / own.counts[g]
        assert np.abs(gradient).max() < 1e-8
        assert np.linalg.eigvalsh(precision).min() > 0


def test_it_is_where_a_general_optimiser_ends():
    own = problem(UNEVEN, genes=3, identity=False)

    def precisions(entries):
        roots = np.tril(entries.reshape(3, 3, 3))
        return roots @ roots.transpose(0, 2, 1)

    start = np.linalg.cholesky(own.targets).ravel()
    best = optimize.minimize(lambda x: -objective(own, precisions(x)), start)
    assert own.solve().precisions == pytest.approx(precisions(best.x), abs=1e-5)


def test_the_order_of_the_classes_changes_nothing():
    own, order = problem(UNEVEN), [2, 0, 1]
    turned = FusedRidge(
        own.covariances[order], own.counts[order], own.penalties[order][:, order], own.targets
    )
    assert turned.solve().precisions == pytest.approx(own.solve().precisions[order], abs=1e-7)


def test_the_limits_are_separate_pooled_and_the_targets():
    own = problem(penalty_matrix(3, 10, 0))
    for found, covariance, count in zip(own.solve()[0], own.covariances, own.counts, strict=True):
        assert found == pytest.approx(ridge_precision(covariance, 10 / count, np.eye(12)))
    fused = problem(penalty_matrix(3, 10, 1e6)).solve(1e-5).precisions
    assert np.abs(fused - own.pooled()).max() < 1e-4
    shrunk = problem(penalty_matrix(3, 1e12, 1), identity=False)
    assert shrunk.solve().precisions == pytest.approx(shrunk.targets, abs=1e-8)


@pytest.mark.parametrize("count", [5, 40])
def test_the_rows_give_the_same_precision_as_their_covariance(count):
    rows = np.random.default_rng(1).normal(size=(count, 12))
    rows[1] = rows[0]
    found = ridge_precision_of_rows(rows, 0.3)
    gradient = np.linalg.inv(found) - rows.T @ rows / count - 0.3 * (found - np.eye(12))
    assert np.abs(gradient).max() < 1e-10


def test_strong_fusion_needs_few_sweeps_and_too_few_are_reported(monkeypatch):
    own = problem(penalty_matrix(3, 10, 1e4))
    monkeypatch.setattr(fused_ridge, "MOST_SWEEPS", 300)
    assert own.solve().converged
    monkeypatch.setattr(fused_ridge, "MOST_SWEEPS", 3)
    assert not own.solve().converged
