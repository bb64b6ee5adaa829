"""The paper's EM: weigh each unit's three components, then maximise the weighted likelihood."""

from collections.abc import Callable

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from electmodels.fitting._compiling import tuned_jit
from electmodels.fitting._secant import Limits, Sums, added, advance, initial_state
from electmodels.models.fraud._baselines import ODDS
from electmodels.models.fraud._kernel import FINE, NO_FRAUD, Likelihood

_MOST_STEPS = 500
_MOST_TRIALS = 4  # in one M-step, which need only climb
_TOLERANCE = 1e-4  # the gain in log-likelihood at which EM stops
_CERTAIN = 1e100  # odds at which the mixture is one component alone
_advance = tuned_jit(advance)


def em_search(
    likelihood: Likelihood,
    point: np.ndarray,
    limits: Limits,
    penalty: Callable[[np.ndarray], Sums],
) -> tuple[np.ndarray, np.ndarray]:
    """Where EM ends, and the log-likelihood less the penalty at its start and after each step."""
    weight, history = likelihood.units.weight, list[float]()
    here = _complete(likelihood, point)
    while True:
        history.append(logsumexp(here[0], axis=0) @ weight - penalty(point).value)
        if len(history) > _MOST_STEPS or (history[1:] and history[-1] < history[-2] + _TOLERANCE):
            return point, np.array(history)
        held = softmax(here[0], axis=0) * weight
        state, tried, gain = initial_state(point), here, 0.0
        for trial in range(_MOST_TRIALS + 1):
            tried = _complete(likelihood, state.trial) if trial else here
            sums = added(_expected(*tried, held), penalty(state.trial))
            if trial and sums.value <= state.sums.value:
                point, here, gain = state.trial, tried, gain + state.sums.value - sums.value
            state = jax.device_get(_advance(state, sums, limits))
            if state.promised < gain / 4:
                break


def _complete(likelihood: Likelihood, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Log-likelihoods as (component, unit), and gradients as (component, coordinate, unit)."""
    baseline, covariates = likelihood.baseline, likelihood.units.covariates.T
    point = np.r_[np.maximum(point[:2], 1 / _CERTAIN), point[2:]]
    odds = np.ones((3, len(likelihood.units.weight)))
    odds[1], odds[2] = baseline.local(point, covariates)[:2]
    chances, logs, gradients = odds / odds.sum(axis=0), [], []
    for component, is_own in enumerate(np.eye(3)[:, 1:]):
        alone = np.r_[_CERTAIN * is_own, point[2:]]
        results, scores = likelihood.evaluate(alone, FINE if component else NO_FRAUD)
        scores[list(ODDS)] = (is_own[:, None] - chances[1:]) / point[:2, None]
        logs.append(np.log(chances[component]) + results.loglik)
        gradients.append(baseline.gradients(point, scores, covariates))
    return np.array(logs), np.array(gradients)


def _expected(logs: np.ndarray, gradients: np.ndarray, held: np.ndarray) -> Sums:
    """What an M-step minimises, with each unit spread over the components as ``held`` says."""
    weighted = gradients * held[:, None]
    outer = np.sum(weighted @ gradients.transpose(0, 2, 1), axis=0)
    return Sums(-np.sum(held * logs), -weighted.sum(axis=(0, 2)), outer)
