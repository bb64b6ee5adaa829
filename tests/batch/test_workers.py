"""One table, whoever does the work and however often they die."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

import electmodels as em
from electmodels.batch._work import Outcome
from electmodels.models._catalogue import entry
from tests.helpers import assert_same, quietly

pytestmark = pytest.mark.slow

JOBS = 60
RECIPE = """
model = "fraud"
data = { file = "returns.csv" }
repeat = { by = "district" }
"""


@pytest.fixture(scope="module")
def districts(tmp_path_factory):
    """A recipe of many districts, and its table from this process."""
    folder = tmp_path_factory.mktemp("districts")
    returns = entry("fraud").simulate(units=400 * JOBS, districts=JOBS)["data"]
    returns.to_csv(folder / "returns.csv", index=False)
    (folder / "recipe.toml").write_text(RECIPE)
    with quietly():
        table = em.run(folder / "recipe.toml", folder / "out")
    assert table["fraud_share"].notna().sum() == JOBS
    return folder / "recipe.toml", table


@contextmanager
def started(*arguments, cwd):
    process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], cwd=cwd)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def finished(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("jobs/*.json")}


def test_after_kill_9_two_workers_finish_only_what_is_left(districts, tmp_path):
    recipe, expected = districts
    out = tmp_path / "out"
    with started("electmodels", "run", recipe, "--out", out, cwd=tmp_path):
        wait_until(lambda: len(finished(out)) >= 10)
    before = finished(out)
    assert len(before) < JOBS
    with quietly():
        assert_same(em.run(recipe, out, workers=2), expected)
    assert before.items() < finished(out).items()


def test_a_dask_cluster_survives_losing_a_worker(districts, tmp_path):
    distributed = pytest.importorskip("distributed")
    recipe, expected = districts
    out, announced = tmp_path / "out", tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(1))
        scheduler = ["dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", announced]
        stack.enter_context(started(*scheduler, cwd=tmp_path))
        wait_until(lambda: announced.exists() and announced.read_text().endswith("}"))
        address = json.loads(announced.read_text())["address"]
        worker = ["dask", "worker", address, *loopback, "--nthreads", 1, "--no-nanny"]
        workers = [stack.enter_context(started(*worker, cwd=tmp_path)) for _ in range(2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=300)
        with quietly():
            running = pool.submit(em.run, recipe, out, scheduler=address)
            wait_until(lambda: running.done() or len(finished(out)) >= 10)
            workers[0].kill()
            assert len(finished(out)) < JOBS
            assert_same(running.result(timeout=300), expected)


class Fatal(dict):
    """Options that end the process which unpacks them, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_job_that_kills_its_process_fails_alone(recipe):
    from dataclasses import replace

    from electmodels.batch._executors import executor
    from electmodels.batch._jobs import Plan
    from electmodels.batch._recipe import read_recipe

    fatal, sound, *_ = Plan(read_recipe(recipe()))
    with executor(None, 1, None) as pool:
        outcomes = list(pool.outcomes([replace(fatal, options=Fatal()), sound]))
    errors = {outcome.record["name"]: outcome.record["error"] for outcome in outcomes}
    assert "worker process died" in errors[fatal.name]
    assert errors[sound.name] == ""


def test_jobs_that_dask_blames_with_a_fatal_one_are_tried_alone(recipe, monkeypatch):
    distributed = pytest.importorskip("distributed")
    from electmodels.batch import _executors
    from electmodels.batch._jobs import Plan
    from electmodels.batch._recipe import read_recipe

    fatal, *sound = Plan(read_recipe(recipe()))
    tried = []

    def submit(self, task):
        """As Dask does where all the jobs waited on the worker that the first one killed."""
        (job,), future = task, Future()
        if job is fatal or job.name not in tried:
            future.set_exception(distributed.KilledWorker(job.name, None, 3))
        else:
            future.set_result([Outcome({"name": job.name, "error": ""}, b"")])
        tried.append(job.name)
        return future

    monkeypatch.setattr(_executors.Cluster, "submit", submit)
    local = {
        "processes": False,
        "n_workers": 1,
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
    }
    with (
        distributed.LocalCluster(**local, protocol="tcp://") as cluster,
        _executors.executor(None, None, cluster.scheduler_address) as pool,
    ):
        errors = {o.record["name"]: o.record["error"] for o in pool.outcomes([fatal, *sound])}
    assert "worker process died" in errors.pop(fatal.name)
    assert errors == {job.name: "" for job in sound}
