"""A logarithm and a Normal distribution function that XLA can vectorise.

On a CPU, XLA calls the C library once for each float64 logarithm. It expands ``erfc`` into three
rational branches, and copies them into every loop that reads the result. Either would be most of
a likelihood's cost. These are plain arithmetic, several times faster, and as accurate.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.special import erfcx

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_SHIFT = 5.0
_DEGREE = 22  # enough for a relative error below 1e-12


@jax.custom_jvp
def log(value: jax.Array) -> jax.Array:
    """The natural logarithm of positive, finite numbers. NaN stays NaN."""
    if value.dtype != jnp.float64:
        return jnp.log(value)
    bits = lax.bitcast_convert_type(value, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square, series = ratio * ratio, 2 / 19
    for power in range(17, 0, -2):  # log(m) = 2 artanh((m - 1) / (m + 1))
        series = series * square + 2 / power  # type: ignore[assignment]
    # XLA stores a quotient, where it would compute a sum again for each of its users.
    return (exponent * math.log(2) * (mantissa + 1) + (mantissa - 1) * series + 0 * value) / (
        mantissa + 1
    )


log.defjvps(lambda tangent, _, value: tangent / value)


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


def normal_cdf(score: jax.Array) -> jax.Array:
    """Phi(score)."""
    is_high = score > 0
    tail = normal_tail(jnp.where(is_high, score, -score))
    return jnp.where(is_high, 1 - tail, tail)
