"""The dynamic kernel in BlackJAX's own loop, on a pytree: python samplers/blackjax_loop.py"""

import jax
import jax.numpy as jnp
from blackjax.util import run_inference_algorithm

from electmodels.samplers import InnerKernel, dynamic_tempered_transitions


def logdensity(position):
    return -((position["loading"] ** 2 - 9) ** 2) / 4 - jnp.sum(position["offsets"] ** 2) / 2


algorithm = dynamic_tempered_transitions(
    logdensity,
    InnerKernel("mala", step_size=1.0, inverse_mass_matrix=jnp.array([0.06, 1.0, 1.0])),
    max_temperatures=(5.0, 10.0, 20.0, 40.0),
    num_rungs=32,
)


def chain(key):
    start = {"loading": 3.0, "offsets": jnp.zeros(2)}
    return run_inference_algorithm(key, algorithm, 2000, initial_position=start)[1]


states, info = jax.vmap(chain)(jax.random.split(jax.random.key(0), 4))
print("share of draws with a positive loading:", (states.position["loading"] > 0).mean(axis=1))
print("share of round trips accepted:", info.is_accepted.mean(axis=1))
print("uses of each ladder:", jnp.bincount(info.ladder.ravel()))
