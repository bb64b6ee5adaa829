"""One candidate's vote share as a fast function of its position, while its rivals stand still.

A voter's chance of choosing the candidate then depends on one number, the candidate's mean
utility. That curve is tabulated once for each voter, so a search or a chain needs no integral.
"""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._types import Array
from electmodels.fitting._compiling import static
from electmodels.fitting._elementary import normal_cdf
from electmodels.models.competition._quantities import Electorate, utilities, utility

_TAIL = 7.0  # standard deviations to each side
_PER_SIGMA = 4  # knots in the smallest rival's standard deviation
_FEWEST_KNOTS, _MOST_KNOTS = 128, 2048
NO_SHARE = 1e-12  # below this a share is rounding error


class Support(NamedTuple):
    """Each voter's curve, as its value and its slope per knot at evenly spaced utilities."""

    voters: Electorate
    candidate: int
    first_knots: Annotated[Array, "voter"]
    spacing: Array
    curves: Annotated[Array, "voter knot 2"]

    def chances(self, position: Array, rounding: float | Array = 0.0) -> jax.Array:
        """Each voter's chance of choosing the candidate there, by cubic Hermite interpolation."""
        voters, knots, _ = self.curves.shape
        mean = utility(self.voters, self.candidate, position, rounding)
        place = jnp.clip((mean - self.first_knots) / self.spacing, 0, knots - 1)
        left = jnp.minimum(place.astype(int), knots - 2)
        pair = jnp.asarray(self.curves)[jnp.arange(voters)[:, None], left[:, None] + jnp.arange(2)]
        (low, high), (low_slope, high_slope) = pair.T
        t, rise = place - left, high - low
        bend = (1 - t) * (low_slope - rise) + t * (rise - high_slope)
        return low + t * (rise + (1 - t) * bend)

    def payoff(self, position: Array, rounding: float | Array = 0.0) -> jax.Array:
        """The candidate's share."""
        return jnp.dot(self.voters.weights, self.chances(position, rounding))


def _knots_needed(sigma: np.ndarray, candidate: int) -> float:
    rivals = np.delete(sigma, candidate)
    return 2 * _TAIL * _PER_SIGMA * np.hypot(sigma[candidate], rivals.max()) / rivals.min()


def is_exact(sigma: Array, candidate: int) -> bool:
    """False where a rival's error is so much the smaller that the table has to widen it."""
    return _knots_needed(np.asarray(sigma), candidate) <= _MOST_KNOTS


def support_for(voters: Electorate, positions: np.ndarray, candidate: int) -> Support:
    needed = np.clip(_knots_needed(np.asarray(voters.sigma), candidate), _FEWEST_KNOTS, _MOST_KNOTS)
    table = tabulate(voters, positions, candidate, 2 ** int(np.ceil(np.log2(needed))))
    return Support(voters, candidate, *table)


@static("knots")
def tabulate(voters: Electorate, positions: Array, candidate: int, knots: int) -> tuple[Array, ...]:
    """The best rival's distribution function, smoothed by the candidate's own error."""
    rivals = (candidate + jnp.arange(1, len(positions))) % len(positions)
    means, own = utilities(voters, positions)[:, rivals], voters.sigma[candidate]
    reaches = _TAIL * jnp.hypot(own, voters.sigma[rivals])
    spacing = 2 * reaches.max() / (knots - 1)
    first_knots = (means + reaches).max(axis=1) - 2 * reaches.max()
    sigma = jnp.maximum(voters.sigma[rivals], (_PER_SIGMA - 1) * spacing)
    frequencies = 2 * np.pi * np.fft.rfftfreq(2 * knots)
    smoothing = jnp.exp(-((own / spacing * frequencies) ** 2) / 2)

    def curve(voter: tuple[jax.Array, jax.Array]) -> jax.Array:
        first, rival_means = voter
        levels = first + spacing * jnp.arange(knots)
        below = normal_cdf((levels - rival_means[:, None]) / sigma[:, None]).prod(axis=0)
        # It is flat at both ends, so with its mirror image it is smooth and periodic.
        spectrum = jnp.fft.rfft(jnp.concatenate([below, below[::-1]])) * smoothing
        return jnp.fft.irfft(jnp.stack([spectrum, 1j * frequencies * spectrum]))[:, :knots].T

    return first_knots, spacing, jax.lax.map(curve, (first_knots, means), batch_size=64)
