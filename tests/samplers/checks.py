import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from electmodels.results._arviz import arviz


def two_normals(x):
    return jnp.logaddexp(norm.logpdf(x, -5, 0.2), norm.logpdf(x, 5, 1.5))


def assert_mean(values, truth):
    """Draws by chain average to the truth within four Monte Carlo errors. Gives that error."""
    values = np.asarray(values, float)
    error = values.std() / np.sqrt(float(arviz().ess(values, method="mean")))
    assert abs(values.mean() - truth) < 4 * error, (values.mean(), truth, error)
    return error
