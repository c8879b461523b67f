import numpy as np
import pytest

from tecproc.network.ambiguities.integers import fix_integers


def test_a_poor_value_is_fixed_once_a_correlated_one_is():
    covariance = np.array([[0.01, 0.05], [0.05, 0.2525]])
    assert fix_integers(np.array([3.15, -1.25]), covariance).tolist() == [3, -2]


@pytest.mark.parametrize(
    ("value", "sigma"), [(2.0, 0.2), (2.2, 0.03), (2.3, 0.14), (2.5, 0.0), (np.nan, 0.1)]
)
def test_a_doubtful_value_stays_float(value, sigma):
    fixed = fix_integers(np.array([1.01, value]), np.diag([0.05, sigma]) ** 2)
    np.testing.assert_array_equal(fixed, [1, np.nan])


def test_the_covariance_may_be_singular_or_empty():
    closed = np.array([[1, 0], [0, 1], [1, -1], [0, 0]])
    fixed = fix_integers(closed @ [4.1, 0.9], closed @ closed.T * 0.01)
    assert fixed.tolist() == [4, 1, 3, 0]
    assert fix_integers(np.empty(0), np.empty((0, 0))).size == 0


def test_values_that_are_no_integers_are_not_fixed_by_chance():
    values = np.random.default_rng(0).uniform(-9, 9, 100)
    assert np.isnan(fix_integers(values, np.eye(100) * 0.05**2)).all()


def test_random_problems_are_mostly_fixed_and_never_wrongly():
    random, fixed = np.random.default_rng(1), 0
    for _ in range(30):
        root = np.hstack([random.normal(0, 0.05, (60, 10)), np.diag(random.uniform(0, 0.12, 60))])
        truth = random.integers(-1000, 1000, 60)
        found = fix_integers(truth + root @ random.normal(size=70), root @ root.T)
        assert (np.isnan(found) | (found == truth)).all()
        fixed += np.isfinite(found).sum()
    assert fixed > 0.9 * 30 * 60
