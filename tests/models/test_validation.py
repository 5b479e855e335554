import numpy as np
import pytest
from coexpression import expression, training_on
from numpy.testing import assert_allclose
from scipy import stats

from plainqtl.models import validation
from plainqtl.models.registry import MODELS
from plainqtl.runtime.pool import Pool
from plainqtl.stats.projection import covariate_basis

POOL = Pool(1)


@pytest.mark.parametrize("seed", range(3))
def test_covariates_are_fitted_on_the_training_samples_alone(seed):
    rng = np.random.default_rng(seed)
    values, known, held = 5 + expression(12, 40, seed), rng.normal(9, 3, (3, 40)), np.arange(40) < 9
    split = validation.hold_out(values, covariate_basis(known)[0], held, 0)
    design = np.vstack([np.ones(40), known])
    left = values - np.linalg.lstsq(design[:, ~held].T, values[:, ~held].T)[0].T @ design
    assert_allclose(split.training.residuals, left[:, ~held], atol=1e-10)
    assert_allclose(split.new, left[:, held], atol=1e-10)
    assert split.training.dimensions == 31 - 4


def test_a_batch_without_training_samples_gets_the_common_mean():
    values, held = 5 + expression(12, 40), np.arange(40) < 9
    values[7, ~held] = 3  # and this gene varies only where it is held out
    split = validation.hold_out(
        values, covariate_basis(1.0 * (np.arange(40) < 2)[None])[0], held, 0
    )
    assert list(np.flatnonzero(~split.genes)) == [7]
    expected = values[:, held] - values[:, ~held].mean(axis=1, keepdims=True)
    assert_allclose(split.new, expected[split.genes], atol=1e-10)


def test_cross_validated_errors_pool_five_refits():
    values, model = expression(60, 40), MODELS["pca"]
    _, errors = validation.choose_size(model, training_on(values), POOL)
    fold = np.random.default_rng([0, 5]).permutation(40) % 5
    made, baseline = 0, 0
    for held in fold == np.arange(5)[:, None]:
        new = values[:, held] - values[:, ~held].mean(axis=1, keepdims=True)
        predicted = model.predictor(training_on(values[:, ~held], 2), POOL).predict(new)
        made, baseline = made + np.sum((new - predicted) ** 2, 1), baseline + np.sum(new**2, 1)
    assert_allclose([errors[0], errors[2]], [1, stats.gmean(made / baseline)])


@pytest.mark.parametrize("factors", [2, 7])
@pytest.mark.parametrize("seed", range(3))
def test_the_true_number_of_factors_is_chosen_and_the_search_stops_soon_after(factors, seed):
    rng = np.random.default_rng(seed)
    signal = rng.standard_normal((150, factors)) @ rng.standard_normal((factors, 80))
    training = training_on(signal + rng.standard_normal((150, 80)))
    size, errors = validation.choose_size(MODELS["pca"], training, POOL)
    assert size == factors and sum(tried > factors for tried in errors) == 2


def test_factors_for_calling_leave_most_degrees_of_freedom():
    training = training_on(expression(400, 61, factors=200))
    assert validation.choose_size(MODELS["pca"], training, POOL)[0] > 30
    assert validation.choose_size(MODELS["pca"], training, POOL, for_calling=True)[0] == 15
