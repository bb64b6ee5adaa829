"""Gill and Casella's rugged surface, and their Figure 2: where each algorithm goes on it."""

from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from blackjax.util import run_inference_algorithm
from matplotlib.figure import Figure

from electmodels._errors import InputError, check_count
from electmodels._plotting import COLOURS, styled
from electmodels._runtime import float64, key_from
from electmodels._types import Tree
from electmodels.samplers._algorithms import (
    dynamic_tempered_transitions,
    simulated_annealing,
    tempered_transitions,
)
from electmodels.samplers._checks import require
from electmodels.samplers._moves import InnerKernel, LogDensity

_CELLS = 20


def rugged_logdensity(position: Tree) -> jax.Array:
    """The log of the many-peaked surface in the paper's section 2.5, on the square [-1, 1]^2."""
    x, y = position
    first = (x * jnp.sin(20 * y - 90) - y * jnp.cos(20 * x + 45)) ** 3
    second = (x * jnp.cos(10 * y + 10) - y * jnp.sin(10 * x + 15)) ** 2
    height = first * jnp.arccos(jnp.sin(90 * y + 42) * x)
    height += second * jnp.arccos(jnp.cos(10 * x + 24) * y)
    return jnp.where((abs(x) <= 1) & (abs(y) <= 1), jnp.log(jnp.abs(height)), -jnp.inf)


@float64
@styled
def plot_travels(
    logdensity_fn: LogDensity = rugged_logdensity,
    initial_position: Tree = (0.8, 0.8),
    limits: Any = ((-1.0, 1.0), (-1.0, 1.0)),
    *,
    step_size: float = 0.02,
    max_temperature: float = 100.0,
    steps: int = 5000,
    seed: int = 0,
) -> Figure:
    """Run four algorithms on a density in two dimensions, and show the points that each visits.

    All use one random walk and take ``steps`` steps, as in the paper. A step of the tempered
    transitions is 20 moves, so this compares reach and not cost. Each title gives the density's
    mass in the cells, of a 20 by 20 grid within ``limits``, that the chain entered.
    """
    check_count("steps", steps)
    require(initial_position, lambda at: at.shape == (2,), "initial_position must be two numbers")
    rule = "limits must be a rising pair for each of two coordinates"
    require(limits, lambda ends: ends.shape == (2, 2) and (ends[:, 0] < ends[:, 1]).all(), rule)
    start = jnp.asarray(initial_position, float)
    if not jnp.isfinite(logdensity_fn(start)):
        raise InputError("The log density is not finite at initial_position.")
    walk = InnerKernel("random_walk", step_size, jitter=1.0)
    heights = np.geomspace(max_temperature**0.5, max_temperature, 5)
    algorithms = {
        "Random walk": simulated_annealing(logdensity_fn, walk, lambda _: 1.0),
        "Simulated annealing": simulated_annealing(logdensity_fn, walk, "logarithmic", heights[0]),
        "Tempered transitions": tempered_transitions(logdensity_fn, walk, max_temperature, 10),
        "Dynamic tempered transitions": dynamic_tempered_transitions(
            logdensity_fn, walk, heights, 10, curvature_slope=step_size**2
        ),
    }

    xs, ys = (np.linspace(low, high, 20 * _CELLS + 1)[1::2] for low, high in limits)
    grid = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1)
    log_heights = np.array(jax.jit(jax.vmap(jax.vmap(logdensity_fn)))(grid))
    density = np.nan_to_num(np.exp(log_heights - np.nanmax(log_heights)))
    masses = density.reshape(_CELLS, 10, _CELLS, 10).sum(axis=(1, 3)) / density.sum()

    figure, panels = plt.subplots(2, 2, figsize=(8, 8), sharex=True, sharey=True)
    for (name, algorithm), axes in zip(algorithms.items(), panels.flat, strict=True):
        _, path = run_inference_algorithm(
            key_from(seed),
            algorithm,
            steps,
            initial_position=start,
            transform=lambda state, _: state.position,
        )
        across, up = np.asarray(path).T
        reached = masses[np.histogram2d(across, up, _CELLS, limits)[0] > 0].sum()
        axes.imshow(
            density.T**0.5, origin="lower", extent=np.ravel(limits), cmap="Greys", alpha=0.7
        )
        axes.plot(across, up, ".", color=COLOURS[1], markersize=1.5, rasterized=True)
        axes.set(title=f"{name}\nreached {reached:.0%} of the mass", aspect="auto")
        axes.set(xlim=limits[0], ylim=limits[1], xlabel="x", ylabel="y")
        axes.label_outer()
    return figure
