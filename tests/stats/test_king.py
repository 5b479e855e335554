import numpy as np
import pytest

from plainqtl.runtime.pool import Pool
from plainqtl.stats import king
from plainqtl.stats.kinship import Kinship

VARIANTS = 4000


def population(rng, frequencies, people, drift=0.0):
    """[people, 2, variants] haplotypes."""
    if drift:
        strength = 1 / drift - 1
        frequencies = rng.beta(frequencies * strength, (1 - frequencies) * strength)
    return (rng.random((people, 2, VARIANTS)) < frequencies).astype(np.int8)


def child(rng, *parents):
    return np.array([np.where(rng.random(VARIANTS) < 0.5, *parent) for parent in parents])


def found(haplotypes, missing=None):
    calls = haplotypes.sum(axis=1, dtype=np.int8)
    if missing is not None:
        calls[missing] = king.MISSING
    pairs, _ = king.estimate_kinship(np.array_split(calls.T, 20), Pool(1))
    return {(i, j): value for i, j, value in zip(*pairs, strict=True)}


@pytest.mark.parametrize("seed", range(3))
def test_relatives_are_told_from_populations_of_any_size(seed, monkeypatch):
    monkeypatch.setattr(king, "_PEOPLE_AT_ONCE", 50)
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform(0.1, 0.9, VARIANTS)
    sizes = {60: 0.0, 40: 0.15, 3: 0.25}
    people = np.concatenate([population(rng, frequencies, *own) for own in sizes.items()])
    assert not found(people)
    people[2], people[3] = child(rng, people[0], people[1]), child(rng, people[0], people[1])
    people[62] = child(rng, people[60], people[61])
    people[63] = child(rng, people[60], people[64])
    people[59] = people[10]
    parents = [(0, 2), (0, 3), (1, 2), (1, 3), (60, 62), (61, 62), (60, 63), (63, 64)]
    expected = dict.fromkeys([*parents, (2, 3)], 0.25) | {(62, 63): 0.125, (10, 59): 0.5}
    assert found(people) == pytest.approx(expected, abs=0.045)


def test_missing_calls_make_no_relatives_and_hide_no_duplicate():
    rng = np.random.default_rng(0)
    people = population(rng, rng.uniform(0.1, 0.9, VARIANTS), 60)
    people[9] = people[8]
    missing = rng.random((60, VARIANTS)) < 0.03
    missing[:2] = rng.random(VARIANTS) < 0.7
    assert found(people, missing) == {(8, 9): 0.5}


@pytest.mark.parametrize("inbred", [False, True])
def test_the_members_of_one_cross_are_not_relatives(inbred):
    rng = np.random.default_rng(0)
    people = population(rng, np.full(VARIANTS, 0.5), 60)
    if inbred:
        people[:, 1] = people[:, 0]
    people[5] = people[4]
    assert found(people) == {(4, 5): 0.5}


def test_an_impossible_kinship_is_made_a_correlation():
    """Two copies of one person must be equally related to a third."""
    kinship = Kinship(5, "file", np.array([0, 0]), np.array([3, 4]), np.array([0.5, 0.3]))
    matrix = np.eye(5) + kinship.excess.matrix.toarray()
    assert np.linalg.eigvalsh(matrix).min() > -1e-12
    assert matrix[0, 3] == pytest.approx(1, abs=0.1) and not matrix[1, 2]
    rows = np.random.default_rng(0).standard_normal((3, 5))
    np.testing.assert_allclose(kinship.forms(rows), np.diag(rows @ matrix @ rows.T))
