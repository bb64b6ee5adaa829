import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import potential_energy
from scipy import stats

import electmodels as em
from electmodels.results._arviz import arviz
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._chains import run_chains
from electmodels.samplers._programs import ProgramDensity
from electmodels.samplers._target import Settings, Target
from tests.helpers import reloaded

COUNTS = np.array([[3, 0], [5, 1], [2, 0], [4, 2], [6, 0], [3, 1]])


def rates_program(counts):
    rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0).expand([2]).to_event(1))
    numpyro.deterministic("total", rate.sum())
    numpyro.sample("counts", dist.Poisson(rate), obs=counts)


@pytest.fixture(scope="module")
def posterior():
    with jax.enable_x64(True):
        density = ProgramDensity.of(rates_program, COUNTS)
        chains = run_chains(Target(density, COUNTS, np.zeros(2)), "nuts", Settings(seed=1))
        draws = density.constrain_draws(chains.positions, COUNTS)
    fields = posterior_fields(
        draws,
        sample_stats=chains.stats,
        log_likelihood={"counts": stats.poisson.logpmf(COUNTS, draws["rate"][:, :, None]).sum(-1)},
        dims={"rate": ["party"], "counts": ["row"]},
        coords={"party": ["A", "B"]},
    )
    return em.Posterior(model="Rates", sampler="nuts", **fields)


def test_nuts_finds_the_conjugate_posterior(posterior):
    exact = stats.gamma(2 + COUNTS.sum(axis=0), scale=1 / (1 + len(COUNTS)))
    summary = posterior.summary().loc[["rate[A]", "rate[B]"]]
    error = exact.std() / np.sqrt(summary["ess_bulk"])
    assert not posterior.warnings
    assert (abs(summary["mean"] - exact.mean()) < 4 * error).all()
    assert (abs(summary["sd"] - exact.std()) < 4 * error).all()


def test_posterior_opens_in_arviz_after_saving(posterior, tmp_path):
    idata = reloaded(posterior, tmp_path).idata
    assert idata.posterior["rate"].dims == ("chain", "draw", "party")
    assert not idata.sample_stats["diverging"].any()
    assert "rate[B]" in arviz().summary(idata).index
    assert arviz().loo(idata, pointwise=True).pareto_k.shape == (len(COUNTS),)
    idata.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    assert arviz().from_netcdf(tmp_path / "draws.nc").posterior["total"].shape == (4, 1000)


def test_program_density_equals_numpyros_own(x64):
    density = ProgramDensity.of(rates_program, COUNTS)
    position = np.log([2.0, 0.5])
    log_prior, log_likelihood = density(position, COUNTS)
    energy = potential_energy(rates_program, (COUNTS,), {}, {"rate": np.log([2.0, 0.5])})
    assert log_prior + log_likelihood == pytest.approx(-energy)
    assert log_likelihood == pytest.approx(stats.poisson.logpmf(COUNTS, [2.0, 0.5]).sum())


def drifting_program(counts):
    ceiling = numpyro.sample("ceiling", dist.Gamma(9.0, 1.0))

    def step(previous, count):
        rate = numpyro.sample("rate", dist.LogNormal(jax.numpy.log(previous), 0.3))
        # This support depends on another site, and on the step before.
        floor = numpyro.sample("floor", dist.Uniform(0, ceiling + previous))
        numpyro.sample("count", dist.Poisson(floor + rate), obs=count)
        return rate, None

    scan(step, 1.0, counts)


def test_sites_inside_a_scan_have_numpyros_density(x64):
    counts = jax.numpy.asarray(COUNTS[:, 0])
    density = ProgramDensity.of(drifting_program, counts)
    position = jax.random.normal(jax.random.key(0), (density.size,))
    free = {"ceiling": position[0], "rate": position[1:7], "floor": position[7:]}
    assert density.sites == tuple((name, np.shape(value)) for name, value in free.items())
    log_prior, log_likelihood = density(position, counts)
    sites = density.constrain(position, counts)
    assert log_prior + log_likelihood == pytest.approx(
        -potential_energy(drifting_program, (counts,), {}, free)
    )
    means = sites["floor"] + sites["rate"]
    assert log_likelihood == pytest.approx(stats.poisson.logpmf(counts, means).sum())


def test_tail_ess_is_that_of_the_outer_twentieths_under_either_arviz():
    rng = np.random.default_rng(0)
    draws = 0.05 * rng.normal(size=(4, 500)).cumsum(axis=1) + rng.normal(size=(4, 500))
    ours = posterior_fields({"x": draws}, sample_stats={})["_diagnostics"].loc["x", "ess_tail"]
    below = [1.0 * (draws <= np.quantile(draws, tail)) for tail in (0.05, 0.95)]
    assert ours == pytest.approx(min(arviz().ess(part, method="mean") for part in below))


def test_disagreeing_and_diverging_chains_warn():
    draws = np.random.default_rng(0).normal(size=(2, 200)) + np.array([[0], [3]])
    fields = posterior_fields({"x": draws}, sample_stats={"diverging": draws > 5})
    messages = " ".join(str(doubt) for doubt in fields["warnings"])
    assert "diverged" in messages
    assert "disagree on 'x'" in messages
