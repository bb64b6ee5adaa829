import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import digamma, polygamma

from electmodels.samplers._chains import run_chains
from electmodels.samplers._nuts import _updated_root
from electmodels.samplers._target import Settings, Target


def test_a_short_window_of_nearly_collinear_draws_gives_a_usable_metric():
    rng = np.random.default_rng(0)
    positions = rng.normal(size=(1, 10, 1)) + 0.01 * rng.normal(size=(1, 10, 4))
    root = _updated_root(np.eye(4), positions)
    covariance = root @ root.T
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert covariance[0, 1] > 0.9 * covariance[0, 0]


def skewed(position, shapes):
    """Each coordinate is the logarithm of a Gamma variable."""
    return jnp.zeros(()), jnp.sum(shapes * position - jnp.exp(position))


@pytest.mark.parametrize(("shape", "is_split"), [(300.0, True), (2.0, False)])
def test_split_steps_are_few_and_exact_and_give_way_far_from_a_normal(shape, is_split):
    shapes = np.full(100, shape)
    target = Target(skewed, shapes, np.log(shapes), np.diag(1 / shapes), may_be_normal=True)
    chains = run_chains(target, "nuts", Settings(chains=2, draws=500))
    assert (chains.stats["n_steps"].mean() < 4) == is_split
    scores = (chains.positions - digamma(shape)) / np.sqrt(polygamma(1, shape))
    # At least a fifth of the 100,000 values are effective. The Normal's mean is off by 0.03.
    assert abs(scores.mean()) < 3 / np.sqrt(20_000)
    assert abs(scores.std() - 1) < 3 / np.sqrt(20_000)
