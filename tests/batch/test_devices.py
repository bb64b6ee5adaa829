"""What a GPU would do, on CPUs: stacked solver calls, dealt over several devices."""

import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

from electmodels.fitting import _stacking
from electmodels.fitting._stacking import run_stacked, stackable


@pytest.fixture
def batches(monkeypatch):
    """The size of each batch that is stacked."""
    sizes, stacked = [], _stacking._stacked
    monkeypatch.setattr(
        _stacking, "_stacked", lambda kind, items: sizes.append(len(items)) or stacked(kind, items)
    )
    return sizes


def test_calls_are_stacked_by_shape_and_static_argument(batches):
    power = stackable(lambda values, exponent: jnp.sum(values**exponent), ["exponent"])
    calls = [(np.arange(3.0) + n, 2) for n in range(3)] + [(np.ones(4), 2), (np.ones(3), 3)]
    tasks = [lambda call=call: power(*call) for call in calls] + [lambda: "no call"]
    assert run_stacked(tasks) == [5, 14, 29, 4, 3, "no call"]
    assert sorted(batches) == [1, 1, 3]


def test_an_error_in_a_stacked_call_reaches_its_tasks():
    mismatched = stackable(lambda values: values @ jnp.ones(5))
    with pytest.raises(TypeError, match="contracting dimensions"):
        run_stacked([lambda: mismatched(np.ones(3))] * 2)


SHARDED = """
import jax, numpy as np
from electmodels._runtime import in_parallel
from electmodels.fitting._batching import map_in_chunks
from electmodels.samplers._chains import run_chains
from electmodels.samplers._target import Settings, Target

double = jax.jit(lambda x: 2 * x)
assert list(in_parallel(lambda n: double(np.ones(2)).device.id, range(6))) == [0, 1, 2, 0, 1, 2]
squares = map_in_chunks(lambda x, _: x**2, np.arange(50.0), bytes_per_item=2**28)
assert (squares == np.arange(50.0) ** 2).all()
target = Target(lambda x, mean: (0.0, -((x - mean) ** 2).sum() / 2), np.ones(2), np.zeros(2))
draws = run_chains(target, "nuts", Settings(chains=3, draws=400, warmup=200)).positions
assert abs(draws.mean() - 1) < 4 / np.sqrt(draws.size / 3), draws.mean()
"""


@pytest.mark.slow
def test_chunks_and_chains_use_every_device():
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    finished = subprocess.run([sys.executable, "-c", SHARDED], env=environment, capture_output=True)
    assert finished.returncode == 0, finished.stderr.decode()
