"""Kobak, Shpilkin and Pshenichnikov's (2016) test for too many whole percentages.

They redraw each station's counts from a binomial distribution. The chance that a redraw lands on a
whole percentage is summed here exactly, which needs no seed and respects small denominators.
"""

from collections.abc import Hashable, Mapping

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

FEWEST_VOTERS = 100
HEADLINE = "integer_percentages"
_PARTS = 20  # a percentage is whole if it lies within a twentieth of a point of one


def integer_tests(
    eligible: np.ndarray,
    ballots: np.ndarray,
    valid: np.ndarray,
    parties: Mapping[Hashable, np.ndarray],
    leader: Hashable,
) -> dict[str, tuple[float, float, float]]:
    """Each test's excess of stations, its expected value of zero, and its z."""
    large = (eligible >= FEWEST_VOTERS) & (ballots <= 0.99 * eligible)
    kept = large & _is_inside(parties[leader], valid)
    turnout = _whole(ballots[kept], eligible[kept])
    share = _whole(parties[leader][kept], valid[kept])
    tests = {
        HEADLINE: _excess(1 - (1 - turnout) * (1 - share)),
        "integer_turnout": _excess(turnout),
    }
    for party, votes in parties.items():
        rows = large & _is_inside(votes, valid)
        own = share if party == leader else _whole(votes[rows], valid[rows])
        tests[f"integer_share:{party}"] = _excess(own)
    return tests


def _is_inside(votes: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Near 0% and 100%, honest counts and their redraws heap on a whole percentage."""
    return (votes >= np.maximum(0.015 * valid, 8)) & (votes <= 0.99 * valid)


def _excess(whole: np.ndarray) -> tuple[float, float, float]:
    seen, chance = whole
    excess, variance = np.sum(seen - chance), chance @ (1 - chance)
    # With too few stations to expect any, the Normal approximation does not hold.
    return float(excess), 0.0, float(excess / variance**0.5) if variance >= 5 else np.nan


def _whole(part: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Whether each percentage is whole, and the chance that a binomial redraw of it is."""
    rate = part / total
    seen = _PARTS * np.abs(100 * part - np.round(100 * rate) * total) <= total
    reach = 100 * (5 * np.sqrt(rate * (1 - rate) / total) + 2 / total)
    ends = np.clip([np.floor(100 * rate - reach), np.ceil(100 * rate + reach)], 0, 100)
    station, percent = _ranges(*ends)
    size = total[station]
    lowest, highest = ((_PARTS * percent + side) * size / (100 * _PARTS) for side in (-1, 1))
    window, count = _ranges(np.maximum(np.ceil(lowest), 0), np.minimum(np.floor(highest), size))
    station = station[window]
    size, chance = total[station], rate[station]
    log_mass = gammaln(total + 1)[station] - gammaln(count + 1) - gammaln(size - count + 1)
    log_mass += xlogy(count, chance) + xlog1py(size - count, -chance)
    return np.array([seen, np.bincount(station, np.exp(log_mass), len(part))])


def _ranges(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number of every range, and the range that it belongs to."""
    lengths = np.maximum(last - first + 1, 0).astype(int)
    owner = np.repeat(np.arange(len(first)), lengths)
    return owner, np.arange(len(owner)) + (first - np.cumsum(lengths) + lengths)[owner]
