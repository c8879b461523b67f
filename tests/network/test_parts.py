"""The estimator's building blocks against plain dense formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import truncnorm

from tecproc.geometry import Shell, Site, unit_vectors
from tecproc.grid import Grid, choose_grid
from tecproc.network.field import mean_given_positive, overlapping
from tecproc.network.kernel import covariance, cross_covariance
from tecproc.network.normal_equations import Design, NormalEquations
from tecproc.network.paths import Paths
from tecproc.network.preconditioner import Preconditioner
from tecproc.science import Science

seeded = settings(derandomize=True, max_examples=40, deadline=None)


def test_kernel_is_wendlands_and_positive_definite():
    features = np.random.default_rng(0).uniform(0, 0.6, (1, 6, 200))
    r = np.linalg.norm(features[0, :5, :, None] - features[0, :5, None], axis=0)
    expected = 3 * np.outer(*[features[0, 5]] * 2) * np.maximum(1 - r, 0) ** 8 * (1 + 8 * r)
    full = cross_covariance(features, features, np.array([3.0]))
    np.testing.assert_allclose(full, expected, atol=1e-12)
    np.testing.assert_allclose(covariance(features, np.array([3.0])), np.triu(expected), atol=1e-12)
    assert np.linalg.eigvalsh(full).min() > 0


def test_conjugate_gradients_give_the_dense_solution_and_sigmas():
    random = np.random.default_rng(1)
    matrix = random.normal(size=(300, 40)) * (random.random((300, 40)) < 0.2)
    weight, target = random.uniform(0.1, 9, 300), random.normal(size=300)
    design = Design([sparse.csr_array(part) for part in np.split(matrix, 3)], np.arange(40) // 10)
    guide = Preconditioner(design, weight, sparse.csr_array(np.ones((40, 1))))
    equations = NormalEquations(design, weight, guide)
    inverse = np.linalg.inv(matrix.T * weight @ matrix)
    solved = equations.solve(target, np.zeros(40), 1e-9)
    np.testing.assert_allclose(solved, inverse @ matrix.T @ (weight * target), atol=1e-7)
    spread = equations.sample_errors(3000).std(axis=1)
    np.testing.assert_allclose(spread, np.sqrt(np.diag(inverse)), rtol=0.06)


@seeded
@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(0, 90), st.floats(0, 360))
def test_paths_cross_the_shell_at_the_pierce_point(lat, lon, elevation, azimuth):
    angles = np.array([elevation]), np.array([azimuth])
    crossing = Paths.from_angles(lat, lon, *angles, [0]).crossing(450)
    expected = unit_vectors(*Shell().pierce_point(lat, lon, *angles))
    np.testing.assert_allclose(crossing, expected, atol=1e-9)


@seeded
@given(st.integers(1, 200), st.integers(5, 30))
def test_windows_cover_everything_with_even_weight(size, core):
    total = np.zeros(size + 4)
    for index, weight in overlapping(size, core, 2):
        total[index + 2] += weight
    assert total[2:-2].min() > 0
    np.testing.assert_allclose(total[4:-4], 1)


@seeded
@given(st.lists(st.tuples(st.floats(-90, 90), st.floats(-180, 180)), min_size=1, max_size=4))
def test_the_grid_holds_every_possible_pierce_point(places):
    grid = choose_grid([Site(lat, lon, 0) for lat, lon in places], Science())
    width = (
        360 if grid.n_columns == grid.lattice_shape[1] else (grid.n_columns - 1) * grid.step_deg[1]
    )
    for place in places:
        lat, lon = Shell().pierce_point(*place, np.full(72, 10.01), np.arange(72) * 5.0)
        assert grid.lat_deg[0] <= lat.min() <= lat.max() <= grid.lat_deg[-1]
        assert ((lon - grid.lon_deg[0]) % 360).max() <= width


@pytest.mark.parametrize(
    ("box", "lon"),
    [((178, 0, -179, 1), [178, 179, -180, -179]), ((-1.2, 0, 0.5, 1), [-2, -1, 0, 1])],
)
def test_a_region_may_cross_the_date_line(box, lon):
    assert Grid.covering(box, (1.0, 1.0)).lon_deg.tolist() == lon


def test_positive_mean_is_that_of_the_truncated_normal():
    mean, sigma = np.array([-8.0, -1, 0, 0.4, 3, 40]), np.full(6, 0.7)
    expected = truncnorm.mean(-mean / sigma, np.inf, mean, sigma)
    np.testing.assert_allclose(mean_given_positive(mean, sigma), expected, rtol=1e-5)
