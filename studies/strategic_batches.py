"""Simulated elections as stacks of arrays, which the strategic-voting studies fit in one batch."""

import jax
import numpy as np

from electmodels.engine._maximum import maximise_each
from electmodels.fitting._batching import map_in_chunks
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._problem import PriorScales, problem_of


def mixture_electorate(election, incentives):
    """Appendix B's model, whose mode depends on the incentives or is constant."""
    viable, ones = election.race["viable"], np.ones(len(election.vote))
    names = ("closeness", "distance_from_contention") if incentives else ()
    return Electorate(
        attributes=election.distance[None],
        considered=np.stack([np.ones_like(viable), viable]),
        traits=np.stack([ones, *(election.race[name][0] for name in names)]),
        vote=election.vote.astype(np.int32),
        weights=ones,
    )


def stacked(electorates):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *electorates)


def fit_stack(electorates):
    """Each replication's parameters and ``Maximum``. The first one sets the predictors' scale."""
    first = jax.tree.map(lambda leaf: leaf[0], electorates)
    problem = problem_of(first, [], PriorScales(), padded=False)
    count, own = len(electorates.vote), jax.tree.leaves(electorates)
    priors = [np.repeat(array[None], count, axis=0) for array in problem.data.arrays[len(own) :]]
    maxima = maximise_each(
        problem, problem.objective(), {"arrays": own + priors}, np.zeros(first.size)
    )
    return maxima.values, maxima


def by_replication(function, params, electorates):
    """``function((params, electorate), None)`` for each replication."""
    size = 48 * electorates.considered[0].size
    return map_in_chunks(function, (params, electorates), bytes_per_item=size)


def conclude(checks):
    """Print each claim with whether it held, and exit with an error if one did not."""
    print()
    for claim, held in checks.items():
        print(f"{'ok    ' if held else 'FAILED'} {claim}")
    if not all(checks.values()):
        raise SystemExit("A check failed.")
