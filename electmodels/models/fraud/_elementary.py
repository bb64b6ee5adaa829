"""A logarithm that XLA can vectorise.

On a CPU, XLA calls the C library once for each float64 logarithm, which would be most of the cost
of the likelihood. This one is plain arithmetic, about five times faster, and as accurate.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52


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
