import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import brentq, nnls

from electmodels.fitting._proximal import accelerated_proximal_gradient
from electmodels.fitting._proximal_penalties import ElasticNet, GroupLasso

prox = jax.jit(lambda penalty, point, steps: penalty.prox(point, steps))


def rows(*values):
    return arrays(float, (1, 5), elements=st.sampled_from(values))


@settings(deadline=None, derandomize=True, database=None, max_examples=300)
@given(
    point=arrays(float, (1, 5), elements=st.floats(-3, 3, allow_subnormal=False)),
    steps=rows(0.01, 0.5, 1.0, 30.0),
    weights=rows(0.0, 0.3, 1.0, 1e8),
    ridge=rows(0.0, 2.0),
    free=arrays(bool, (1, 5)),
)
def test_the_sum_to_zero_step_agrees_with_root_finding(point, steps, weights, ridge, free):
    def entries(multiplier):
        moved = point - steps * multiplier
        return free * np.sign(moved) * (abs(moved) - steps * weights).clip(0) / (1 + steps * ridge)

    expected = entries(brentq(lambda m: entries(m).sum(), -1e3, 1e3, xtol=1e-14, maxiter=500))
    with jax.enable_x64(True):
        found = prox(ElasticNet(weights, ridge, free, np.array([True])), point, steps)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert np.count_nonzero(found) != 1


def test_a_group_is_centred_and_then_kept_or_dropped_whole(x64):
    point = np.array([[3.0, 0.0], [0.0, 4.0], [0.3, 0.1]])
    together = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]], bool)
    ones = np.ones((3, 2))
    penalty = GroupLasso(ones, 0 * ones, ones > 0, np.ones(3, bool), together)
    centred = np.array([[1.5, -1.5], [-2, 2], [0, 0]])
    expected = centred * (1 - 1 / np.linalg.norm(centred))
    np.testing.assert_allclose(prox(penalty, point, ones), expected, atol=0)


def test_the_transformation_takes_any_proximal_map_and_finds_its_own_step(x64):
    generator = np.random.default_rng(0)
    design, target = generator.normal(size=(40, 8)), generator.normal(size=40)
    optimiser = accelerated_proximal_gradient(lambda point, steps: jnp.maximum(point, 0))

    @jax.jit
    def step(params, state):
        updates, state = optimiser.update(design.T @ (design @ params - target), state, params)
        return optax.apply_updates(params, updates), state

    params, state = jnp.zeros(8), optimiser.init(jnp.zeros(8))
    for _ in range(150):
        params, state = step(params, state)
    expected = nnls(design, target)[0]
    assert state.residual < 1e-8
    assert np.asarray(state.iterate) == pytest.approx(expected, abs=1e-8)
    assert 0 < (expected == 0).sum() == (state.iterate == 0).sum()
