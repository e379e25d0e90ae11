import numpy as np
import pytest
from hypothesis import given, settings
from penalty_cases import EACH_RULE, EVERY_KIND, defined_value, penalties, spread

from bgsub.errors import SettingsError
from bgsub.model.penalties import Bridge, Fraction, Penalty, make_penalty
from bgsub.model.shrinkage import prox, single_precision
from bgsub.runtime.jit import kernel


@settings(max_examples=300)
@given(penalties, spread(1e-5, 1), spread(0.05, 20))
def test_prox_is_the_global_minimiser(penalty, mu, step):
    factors = np.array([0.3, 0.98, 1.001, 1.02, 1.2, 1.5, 2, 3, 5, 20, -1.1])
    x = penalty.threshold(mu, step) * factors
    grid = np.linspace(0, 1, 4001)[:, None] * x

    def cost(s):
        return step * defined_value(penalty, s, mu) + (s - x) ** 2 / 2

    assert np.all(cost(penalty.prox(x, mu, step)) <= cost(grid).min(axis=0) * (1 + 1e-6))


@given(penalties, spread(1e-4, 1))
def test_value_is_as_defined(penalty, mu):
    s = np.linspace(-12, 12, 97) * mu
    np.testing.assert_allclose(penalty.value(s, mu), defined_value(penalty, s, mu), rtol=1e-5)


@given(penalties, spread(1e-3, 1))
def test_mu_for_threshold_puts_the_edge_of_the_foreground_there(penalty, threshold):
    mu = penalty.mu_for_threshold(threshold)
    below, above = penalty.prox(np.array([0.999, 1.001]) * threshold, mu, 1.0)
    assert below == 0
    assert above > 0


def test_the_convex_envelope_is_hubers_loss():
    r = np.array([0.05, -0.1, 0.5])
    np.testing.assert_allclose(Bridge(1).envelope(r, 0.1), [0.00125, 0.005, 0.045])


@kernel
def _in_a_kernel(rule, x, shrunk, cost):
    for index in range(len(x)):
        shrunk[index] = prox(rule, x[index])
        cost[index] = rule.cost(abs(x[index]))


@pytest.mark.parametrize(
    "penalty", [*EACH_RULE, Bridge(0.02), Bridge(0.99), Fraction(0.01)], ids=str
)
def test_kernels_give_what_numpy_gives(penalty):
    for mu, step in [(1e-5, 1.0), (0.05, 1.3), (0.5, 8.0)]:
        x = np.float32(
            np.r_[0, 0.5, np.geomspace(1.01, 1e3, 200), -3] * penalty.threshold(mu, step)
        )
        shrunk, cost = np.empty_like(x), np.empty_like(x)
        _in_a_kernel(single_precision(penalty.rule(mu, step)), x, shrunk, cost)
        assert np.all(abs(shrunk - penalty.prox(np.float64(x), mu, step)) <= 3e-6 * abs(x))
        np.testing.assert_allclose(cost, penalty.value(np.float64(x), mu), rtol=2e-6)


@pytest.mark.parametrize("penalty", EVERY_KIND, ids=str)
def test_shape_and_precision_are_kept(penalty):
    x = np.linspace(-1, 1, 12, dtype=np.float32).reshape(3, 4).T
    shrunk = penalty.prox(x, 0.05, 1.0)
    assert shrunk.dtype == penalty.value(x, 0.05).dtype == np.float32
    np.testing.assert_array_equal(shrunk[1], penalty.prox(x[1].copy(), 0.05, 1.0))


def test_a_users_penalty_gets_its_threshold_from_its_prox():
    class Count(Penalty):
        def value(self, s, mu):
            return mu * (s != 0)

        def prox(self, x, mu, step):
            return np.where(x**2 > 2 * mu * step, x, 0)

    assert Count().threshold(0.02) == pytest.approx(0.2)
    assert Count().mu_for_threshold(0.2) == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("name", "p", "alpha"),
    [("bridge", 2, None), ("scad", None, 2), ("mcp", None, 0), ("lasso", None, None)],
)
def test_a_penalty_out_of_range_is_refused(name, p, alpha):
    with pytest.raises(SettingsError, match="give"):
        make_penalty(name, p, alpha)
