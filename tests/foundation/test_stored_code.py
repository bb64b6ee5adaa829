"""Compiled code is reused by later processes, and never changes an answer."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import electmodels as em
from electmodels.fitting import _code_store as store
from electmodels.fitting._compiling import make_room, tuned_jit

FIT = """
import json, jax, numpy as np, pandas as pd, electmodels as em
before, events = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **details: events.append((event.split("/")[-1], details.get("fun_name"))))
generator = np.random.default_rng(0)
table = pd.DataFrame({"vote": generator.choice(list("ABC"), 99), "age": generator.normal(size=99)})
fit = em.VoteChoice(em.Choices.from_wide(table, "vote"), "age").fit()
print(json.dumps({
    "params": list(fit.params),
    "compiled": sum(event == "backend_compile_duration" for event, _ in events),
    "traced": any("climb" in str(name) for _, name in events),
    "changed": [name for name in before if jax.config.values[name] != before[name]],
}))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ELECTMODELS_CACHE", str(tmp_path))
    monkeypatch.delenv("ELECTMODELS_CODE_CACHE_MB", raising=False)
    return tmp_path / "code"


def times(factor):
    """A user's function: the same name and arguments, whatever it computes."""
    return tuned_jit(lambda values: {"product": factor * values})(np.ones(3))["product"][0]


def test_a_later_process_neither_traces_nor_compiles(folder):
    command = [sys.executable, "-W", "error", "-c", FIT]
    together = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (json.loads(process.communicate()[0]) for process in together)
    later = json.loads(subprocess.check_output(command))
    assert first["traced"] or second["traced"]
    assert later == {"params": first["params"], "compiled": 0, "traced": False, "changed": []}
    assert second["params"] == first["params"]
    assert folder.stat().st_mode & 0o077 == 0


def test_changed_code_is_not_served_and_damage_costs_only_time(folder):
    assert [times(2.0), times(3.0), times(2.0)] == [2, 3, 2]
    entries = list(folder.iterdir())
    assert len(entries) == 2
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert [times(2.0), times(3.0)] == [2, 3]
    assert all(store.read(entry) for entry in entries)


def test_a_call_with_a_users_function_has_no_shortcut():
    assert store.name_of_call((store.read, 1), ()) != store.name_of_call((store.read, 2), ())
    assert store.name_of_call((times, 1), ()) is None


def test_the_store_keeps_its_size_and_spares_other_files(folder, monkeypatch):
    monkeypatch.setenv("ELECTMODELS_CODE_CACHE_MB", "1")
    notes = store.folder() / "notes.code"
    notes.write_text("mine")
    entries = [folder / store.name_of_text(str(n), ()) for n in range(3)]
    for age, entry in enumerate(entries):
        store.write(entry, np.random.default_rng(age).bytes(400_000))
        os.utime(entry, (age, age))
        store.read(entries[0])
    assert [file.exists() for file in [*entries, notes]] == [True, False, True, True]


def test_the_store_can_be_turned_off_and_is_never_shared(folder, monkeypatch):
    folder.mkdir()
    folder.chmod(0o777)
    assert times(4.0) == 4
    folder.chmod(0o700)
    monkeypatch.setenv("ELECTMODELS_CODE_CACHE_MB", "0")
    assert times(5.0) == 5
    assert not list(folder.iterdir())
    monkeypatch.setenv("ELECTMODELS_CODE_CACHE_MB", "none")
    with pytest.raises(em.InputError, match="ELECTMODELS_CODE_CACHE_MB"):
        times(6.0)


def test_an_unwritable_home_costs_nothing(folder, monkeypatch):
    folder.write_text("a file")
    monkeypatch.setenv("ELECTMODELS_CACHE", str(folder / "beneath it"))
    assert times(7.0) == 7
    assert jax.vmap(tuned_jit(lambda value: 2 * value))(np.ones(2)).tolist() == [2, 2]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's mappings")
def test_a_crowded_process_lets_go_of_its_code_and_goes_on():
    def mappings():
        return Path("/proc/self/maps").read_bytes().count(b"\n")

    make_room(0)
    ranked, before = tuned_jit(lambda values: jnp.sort(values * 2)), mappings()
    for size in range(2, 22):
        ranked(np.ones(size))
    grown = mappings() - before
    make_room(0)
    assert mappings() - before < grown / 2
    assert ranked(np.array([2.0, 1.0])).tolist() == [2, 4]
