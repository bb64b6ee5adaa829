"""What holds for every model, checked through the public interface."""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import Predictive
from scipy.optimize import minimize

import electmodels as em
from electmodels.batch._jobs import Job
from electmodels.batch._work import run_jobs
from electmodels.engine._problem import without_kernels
from electmodels.fitting import _stacking
from electmodels.models import MODELS
from electmodels.models._catalogue import entry
from electmodels.results._arviz import arviz
from electmodels.samplers._programs import ProgramDensity
from tests.helpers import quietly, reloaded

pytestmark = pytest.mark.slow


def fit_errors(model, rebuild):
    """Estimates less the truth, in standard errors, on data simulated at a first fit."""
    truth = model.fit().params
    refit = rebuild(model.simulate(seed=1, params=truth)).fit()
    return ((refit.params - truth) / refit.std_errors).dropna()


def share_errors(model, rebuild):
    """Competition estimates nothing, so its simulated votes must give back its vote shares."""
    votes, shares = model.simulate(seed=1)["vote"], model.vote_shares()
    return (votes.value_counts(normalize=True) - shares) / np.sqrt(
        shares * (1 - shares) / len(votes)
    )


@dataclass(frozen=True)
class Case:
    size: dict
    options: dict
    site: str
    errors: Callable = fit_errors
    maximise: Callable = lambda model: model.fit()
    maximum: Callable = lambda result: result.loglik


CASES = {
    "fraud": Case({"units": 700}, {}, "shares"),
    "choice": Case(
        {"voters": 800},
        {
            "choice": "vote",
            "alternatives": ["Left", "Green", "Centre", "Right"],
            "varying": {"taxes": "taxes_{}"},
            "voter": "age",
            "specific": "taxes",
        },
        "vote",
    ),
    "strategic": Case(
        {"voters": 1000, "districts": 50},
        {
            "voter_id": "voter",
            "alternative": "party",
            "chosen": "chosen",
            "viable": "viable",
            "preference": "distance",
        },
        "vote",
    ),
    "turnout": Case(
        {"respondents": 1000},
        {"formula": "reported ~ age + minority", "truth": "validated", "overreport": "minority"},
        "reported",
    ),
    "competition": Case(
        {"voters": 500},
        {"sigma": 0.3, "limits": [0.0, 1.0]},
        "vote",
        errors=share_errors,
        maximise=lambda model: model.best_response(),
        maximum=lambda result: np.log(result.share),
    ),
}


def tables_of(name, seed=0):
    tables = entry(name).simulate(seed=seed, **CASES[name].size)
    if name == "turnout":  # half of the survey is validated, in place of a separate study
        survey = tables["data"]
        return {"data": survey.assign(validated=survey["validated"].where(survey.index % 2 == 0))}
    return tables


def build(name, table):
    others = {key: value for key, value in tables_of(name).items() if key != "data"}
    return entry(name).build(table, **others, **CASES[name].options)


@pytest.fixture(autouse=True)
def doubts_are_tested_elsewhere():
    with quietly():
        yield


@pytest.fixture(scope="module", params=MODELS)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def model(name):
    return build(name, tables_of(name)["data"])


def test_simulated_parameters_are_recovered(name, model):
    errors = CASES[name].errors(model, lambda table: build(name, table))
    assert len(errors) >= 2
    assert errors.abs().max() < 4  # by chance, once in a thousand times for 15 parameters


def test_a_simulated_table_records_its_parameters(name, model):
    if name == "competition":
        pytest.skip("It has no parameters to estimate.")
    from_prior = model.simulate(seed=2).attrs["params"]
    assert list(from_prior) == list(model.fit().params.index)
    assert from_prior != model.simulate(seed=3).attrs["params"]
    assert model.simulate(seed=4, params=from_prior).attrs["params"] == pytest.approx(from_prior)


def test_the_program_simulates(name, model, x64):
    drawn = Predictive(model.program, num_samples=2)(jax.random.key(0), observed=False)
    first, second = drawn[CASES[name].site]
    assert len(first) == next(iter(CASES[name].size.values()))
    assert (first != second).any()


def test_the_tuned_maximum_is_the_programs(name, model, x64):
    density = ProgramDensity.of(lambda _: model.program(), None)
    loss = jax.jit(jax.value_and_grad(lambda at: -density(at, None)[1]))
    starts = np.random.default_rng(0).normal(0, 0.3, (2, density.size))
    found = min(
        minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-12).fun for start in starts
    )
    assert CASES[name].maximum(CASES[name].maximise(model)) == pytest.approx(-found, abs=0.01)


def test_a_kernel_changes_no_answer(name, model):
    tuned = CASES[name].maximise(model)
    with without_kernels():
        plain = CASES[name].maximise(model)
    assert CASES[name].maximum(plain) == pytest.approx(CASES[name].maximum(tuned), abs=1e-3)
    (estimates, errors), (found, found_errors) = (
        result.summary().to_numpy().T[:2] for result in (tuned, plain)
    )
    # The fraud mixture's search stops within 1e-4 of the top, which is 0.014 standard errors.
    has_error, slack = errors > 0, 0.02 if name == "fraud" else 1e-4
    assert (np.abs(found - estimates) <= slack * errors)[has_error].all()
    np.testing.assert_allclose(found_errors, errors, rtol=1.5 * slack)
    assert (found != estimates)[has_error].any(), "The same code ran twice."


def test_the_arrays_have_the_axes_that_they_are_annotated_with(name, monkeypatch):
    met, flatten = [], jax.tree.flatten
    monkeypatch.setattr(
        jax.tree, "flatten", lambda tree, **k: met.append(tree) or flatten(tree, **k)
    )
    CASES[name].maximise(build(name, tables_of(name)["data"]))
    records = {type(record): record for record in records_in(met) if annotated_arrays(record)}
    assert any(f".{name}." in kind.__module__ for kind in records)
    for record in records.values():
        lengths = {}
        for field, axes, shape in annotated_arrays(record):
            assert len(shape) == len(axes), (type(record), field)
            for axis, length in zip(axes, shape, strict=True):
                known = int(axis) if axis.isdigit() else lengths.setdefault(axis, length)
                assert length == known, (type(record), field, axis)


def records_in(tree):
    if dataclasses.is_dataclass(tree) and not isinstance(tree, type):
        yield tree
        tree = vars(tree)
    elif hasattr(tree, "_fields"):
        yield tree
    if isinstance(tree, dict | list | tuple):
        for part in tree.values() if isinstance(tree, dict) else tree:
            yield from records_in(part)


def annotated_arrays(record):
    return [
        (field, hint.__metadata__[0].split(), np.shape(getattr(record, field)))
        for field, whole in type(record).__annotations__.items()
        for hint in (whole, *get_args(whole))
        if hasattr(hint, "__metadata__") and getattr(record, field) is not None
    ]


def test_the_order_of_rows_changes_no_estimate(name, model):
    shuffled = build(name, tables_of(name)["data"].sample(frac=1, random_state=0))
    tables = [CASES[name].maximise(each).summary() for each in (model, shuffled)]
    pd.testing.assert_frame_equal(*tables, check_like=True, rtol=1e-5, atol=1e-7)


def test_results_open_in_arviz_and_survive_saving(name, model, tmp_path):
    posterior = model.sample(seed=0, chains=2, draws=20, warmup=30, sampler="nuts", predictive=True)
    table = arviz().summary(posterior.idata, round_to="none")
    np.testing.assert_allclose(np.sort(table["mean"]), np.sort(posterior.summary()["mean"]))
    assert posterior.idata.posterior_predictive.sizes["draw"] == 20
    posterior.idata.to_netcdf(tmp_path / "posterior.nc")
    for result in (posterior, CASES[name].maximise(model)):
        assert repr(reloaded(result, tmp_path)) == repr(result)


@pytest.mark.parametrize("name", [name for name in MODELS if "fit" in entry(name).methods])
def test_jobs_stacked_as_on_a_gpu_give_the_same_estimates(name, monkeypatch):
    sizes, stacked = [], _stacking._stacked
    monkeypatch.setattr(
        _stacking, "_stacked", lambda kind, items: sizes.append(len(items)) or stacked(kind, items)
    )
    jobs = [
        Job(name, "fit", {"n": n}, {}, 0, 0, tables_of(name, n), CASES[name].options, {})
        for n in range(2)
    ]
    for job, together in zip(jobs, run_jobs(jobs, None), strict=True):
        (alone,) = run_jobs([job], None)
        estimates = [
            pd.Series(o.record["table"]["estimate"], dtype=float) for o in (together, alone)
        ]
        np.testing.assert_allclose(*estimates, rtol=1e-4, atol=1e-6)
    assert max(sizes) == 2


@pytest.mark.parametrize(
    ("method", "shared"),
    [
        ("simulate", "(*, seed=0, params=None)"),
        ("sample", "(*, seed=0, chains=4, draws=1000, warmup=None, progress=None)"),
        ("fit", "(*, prior=False)"),
        ("fit_by", "(columns, *, prior=False, progress=None)"),
    ],
)
def test_the_models_spell_their_options_alike(method, shared):
    for cls in (getattr(em, name) for name in MODELS.values()):
        if hasattr(cls, method):
            parameters = inspect.signature(getattr(cls, method)).parameters.values()
            common = [
                parameter.replace(annotation=parameter.empty)
                for parameter in parameters
                if any(
                    f"{before}{parameter.name}{after}" in shared
                    for before in "( "
                    for after in "=,"
                )
            ]
            assert str(inspect.Signature(common)) == shared, cls
