"""The Normal distribution's lower tail, which is most of a probit's cost.

XLA expands ``erfc`` into three rational branches and copies them into every loop that reads the
result. One polynomial, with the density as its derivative, compiles and runs much faster.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import erfcx

_SHIFT = 5.0
_DEGREE = 22  # enough for a relative error below 1e-12


def _scaled_tail(mapped: Any) -> Any:
    """Phi(-t) exp(t^2 / 2) (t + shift), which is smooth once t is mapped to (-1, 1)."""
    distance = _SHIFT * (1 + mapped) / (1 - mapped)
    return erfcx(distance / math.sqrt(2)) / 2 * (distance + _SHIFT)


_POWERS = np.polynomial.chebyshev.cheb2poly(
    np.polynomial.chebyshev.chebinterpolate(_scaled_tail, _DEGREE)
).tolist()


@jax.custom_jvp
def normal_tail(distance: jax.Array) -> jax.Array:
    """Phi(-distance), for a distance of at least zero."""
    mapped = (distance - _SHIFT) / (distance + _SHIFT)
    polynomial = jnp.full_like(mapped, _POWERS[-1])
    for coefficient in _POWERS[-2::-1]:
        polynomial = polynomial * mapped + coefficient
    return polynomial * jnp.exp(-(distance**2) / 2) / (distance + _SHIFT)


@normal_tail.defjvp
def _with_slope(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    (distance,), (change,) = primals, tangents
    density = jnp.exp(-(distance**2) / 2) * (2 * math.pi) ** -0.5
    return normal_tail(distance), -density * change
