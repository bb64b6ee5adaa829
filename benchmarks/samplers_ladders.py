"""The dynamic ladder against the best fixed one, each tuned for mode changes per evaluation.

A crossing between two modes can use only the ladders that both ends choose, so curvature cannot
help there. It should help where sharp modes need one ladder among themselves, wide ones another.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

import electmodels as em
from studies.samplers_mixtures import Mixture


def _pairs(sharp_gap, wide_gap):
    """Two modes of sd 0.3 and, far away, two of sd 1. The gaps are in their own sds."""
    centres = [[0, 0], [0.3 * sharp_gap, 0], [0, 300], [wide_gap, 300]]
    return Mixture.of(centres, [0.3, 0.3, 1, 1], np.full(4, 0.25))


TARGETS = {"sharp pair close, wide pair far": _pairs(6, 30), "the reverse": _pairs(30, 6)}
LADDERS = list(itertools.product((2.0, 4.0, 8.0, 20.0, 50.0, 150.0, 400.0), (1, 2, 4, 8, 16, 32)))
LEAPFROGS, TRIPS = 2, 10_000


def comparison(mixture):
    """Tuned on one set of exact draws and scored on another, so that selection adds no bias."""
    scales, size = 1 / mixture.whiteners[:, 0, 0], mixture.centres.shape[1]
    step = np.sqrt(scales.min() * scales.max()) * size**-0.25
    inner = em.samplers.InnerKernel("hmc", step, None, LEAPFROGS, 2.0)
    kernel = em.samplers.dynamic_tempered_transitions.build_kernel()

    @jax.jit
    def trips(keys, starts, *options):
        def trip(key, start):
            state = em.samplers.dynamic_tempered_transitions.init(start, mixture.logdensity, inner)
            return kernel(key, state, mixture.logdensity, inner, *options)[1]

        return jax.vmap(trip)(keys, starts)

    def trial(seed, ladders, intercept=0.0, slope=0.0):
        """From each exact draw: the trip, whether it left its mode, and its evaluations."""
        rng = np.random.default_rng(seed)
        labels = rng.choice(len(scales), TRIPS, p=mixture.weights)
        starts = mixture.centres[labels] + scales[labels, None] * rng.normal(size=(TRIPS, size))
        heights, rungs = map(np.array, zip(*ladders, strict=True))
        keys = jax.random.split(jax.random.key(seed), TRIPS)
        info = jax.device_get(trips(keys, starts, heights, jnp.array(rungs), intercept, slope))
        # A Hessian-vector product costs two gradients. A kept state's curvature could be reused.
        costs = 2 * LEAPFROGS * rungs[info.ladder] + 2 * min(size, 8) * (slope != 0)
        return info, mixture.labels(info.proposal) != labels, costs

    pilots = {ladder: trial(0, [ladder] * 2) for ladder in LADDERS}
    bends = scales**-2.0
    middle, gap = (bends.max() + bends.min()) / 2, np.ptp(bends)

    def predicted(ladders, intercept, slope):
        changes, cost = 0.0, 2 * min(size, 8) * (slope != 0)
        for sign, ladder in zip((-1, 1), ladders, strict=True):
            info, has_left, costs = pilots[ladder]
            there = expit(sign * (intercept - slope * info.curvature))
            back = expit(sign * (intercept - slope * info.proposal_curvature[has_left]))
            ratios = np.exp(np.minimum(np.nan_to_num(info.log_ladder_ratio[has_left], nan=-99), 99))
            changes += np.minimum(there[has_left], back * ratios).sum() / TRIPS
            cost += there.mean() * costs[0]
        return changes / cost

    def scored(option):
        trials = [trial(seed, *option) for seed in range(1, 5)]
        changes = np.concatenate([info.acceptance_rate * has_left for info, has_left, _ in trials])
        changes *= 1e6 / np.mean([costs for *_, costs in trials])
        return f"{changes.mean():,.0f} ± {changes.std() / np.sqrt(len(changes)):,.0f}"

    ranked = sorted(LADDERS, key=lambda ladder: -predicted([ladder] * 2, 0.0, 0.0))
    rules = [(tilt / gap * middle, tilt / gap) for tilt in (-12, -2, 2, 12)]
    pairs = itertools.combinations(sorted(ranked[:24]), 2)
    dynamic = max(((pair, *rule) for pair in pairs for rule in rules), key=lambda o: predicted(*o))
    options = ([ranked[0]] * 2,), dynamic, dynamic[:1]
    return [*map(scored, options), f"{dynamic[2]:.2g}"]
