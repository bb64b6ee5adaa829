import gc
import os
from pathlib import Path

import jax
import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest

matplotlib.use("Agg")
# Tracing makes so many objects that collecting at the usual rate takes a twentieth of the time.
gc.set_threshold(50_000, 20, 20)

SHARED_DATA = Path(
    os.environ.get("ELECTMODELS_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
)


# Tests download nothing, and leave nothing in the user's cache.
os.environ["ELECTMODELS_DATA"] = str(SHARED_DATA / "raw")
os.environ.setdefault("ELECTMODELS_CACHE", str(Path(__file__).parents[1] / ".cache"))


@pytest.fixture(scope="session")
def real_file():
    """The path of a real data file, which the repository may not hold. Skips without it."""

    def find(name):
        if not (SHARED_DATA / name).exists():
            pytest.skip(f"real data {name} is absent: set ELECTMODELS_TEST_DATA to its folder")
        return SHARED_DATA / name

    return find


@pytest.fixture(scope="session")
def real_table(real_file):
    return lambda name: pd.read_csv(real_file(name))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """A list that grows by one whenever JAX lowers a function for compilation."""
    from electmodels.fitting._compiling import _cpu_options, _prepare_linear_algebra

    # These lower something once in a process, in whichever test comes first.
    _cpu_options()
    _prepare_linear_algebra(jax.devices()[0])
    events = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True, scope="module")
def room_to_compile():
    """Sooner than the library would, so that no test that counts compilations loses its code."""
    from electmodels.fitting._compiling import make_room

    make_room(0.4)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
