import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize
from threadpoolctl import threadpool_info, threadpool_limits

import electmodels as em
from electmodels._runtime import float64
from electmodels.fitting._batching import bucket_size, map_in_chunks
from electmodels.fitting._covariance import (
    invert_information,
    normal_draws,
    sandwich,
    transformed_covariance,
)
from electmodels.fitting._descent import descend
from electmodels.fitting._em import em_then_newton
from electmodels.fitting._newton import autodiff_derivatives, newton
from electmodels.fitting._solution import convergence_warnings
from tests.helpers import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")

RNG = np.random.default_rng(0)
X = sm.add_constant(RNG.normal(size=(400, 2)))
Y = RNG.random(400) < 1 / (1 + np.exp(-X @ [0.3, 1.0, -0.5]))


def logit_losses(beta):
    return jnp.logaddexp(0, X @ beta) - Y * (X @ beta)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def test_lbfgs_matches_statsmodels():
    solution = descend(lambda beta: logit_losses(beta).mean(), jnp.zeros(3))
    assert solution.converged
    np.testing.assert_allclose(solution.position, sm.Logit(Y, X).fit(disp=0).params, atol=1e-5)


def test_newton_and_both_covariances_match_statsmodels():
    end = newton(autodiff_derivatives(lambda beta: logit_losses(beta).sum()), jnp.zeros(3))
    covariance, doubts = invert_information(end.hessian, list("abc"))
    scores = np.asarray(jax.jacfwd(logit_losses)(end.solution.position))
    peer = sm.Logit(Y, X)
    assert not doubts
    np.testing.assert_allclose(covariance, peer.fit(disp=0).cov_params(), rtol=1e-4)
    robust = peer.fit(disp=0, cov_type="HC0").cov_params()
    np.testing.assert_allclose(sandwich(covariance, scores.T @ scores), robust, rtol=1e-4)


def test_newton_stops_on_a_bound_where_scipy_does():
    upper = np.array([0.5, 9.0])
    end = newton(autodiff_derivatives(rosenbrock), jnp.array([-1.2, 1.0]), upper=upper)
    peer = optimize.minimize(rosenbrock, [-1.2, 1.0], bounds=[(None, 0.5), (None, 9)], tol=1e-14)
    assert end.solution.converged
    np.testing.assert_allclose(end.solution.position, peer.x, atol=1e-5)


def test_running_out_of_steps_is_reported():
    solution = descend(rosenbrock, jnp.array([-1.2, 1.0]), max_steps=3)
    (doubt,) = convergence_warnings(solution.converged, "Try again.")
    assert solution.steps == 3
    assert isinstance(doubt, em.ConvergenceWarning)
    assert str(doubt).endswith("Try again.")


def test_em_descends_to_the_direct_maximum():
    rng = np.random.default_rng(1)
    data = np.concatenate([rng.normal(-1, size=200), rng.normal(2, size=200)])

    def log_joint(means):
        return -0.5 * (data[:, None] - means) ** 2

    def e_step(means):
        return -jax.nn.logsumexp(log_joint(means), axis=1).mean(), jax.nn.softmax(log_joint(means))

    def objective(shares, is_m_step):
        return autodiff_derivatives(
            lambda means: jnp.where(
                is_m_step, -(shares * log_joint(means)).sum(axis=1).mean(), e_step(means)[0]
            )
        )

    start, guess = jnp.zeros(2), np.where((data > 3)[:, None], [0.4, 0.6], 0.5)
    found, history = em_then_newton(e_step, objective, start, first_expectations=guess, em_steps=3)
    direct = optimize.minimize(lambda means: e_step(means)[0], [-1, 1], method="Nelder-Mead")
    assert found.solution.converged
    assert history[0] == pytest.approx(e_step(data @ guess / guess.sum(axis=0))[0])
    assert (np.diff([*history, found.solution.value]) <= 0).all()
    np.testing.assert_allclose(found.solution.position, direct.x, atol=1e-3)


def test_normal_draws_have_their_covariance_in_any_units():
    scales = np.array([1e-9, 1e4, 1e-3])
    correlation = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
    draws = normal_draws(np.zeros(3), correlation * np.outer(scales, scales), 20_000, seed=0)
    error = np.sqrt(2 / len(draws))
    np.testing.assert_allclose(np.cov((draws / scales).T), correlation, atol=4 * error)


def test_singular_information_names_the_parameters_and_spares_the_rest():
    design = np.column_stack([X, 2 * X[:, 2]])
    covariance, (doubt,) = invert_information(design.T @ design, ["one", "a", "b", "twice_b"])
    assert "'b', 'twice_b'" in str(doubt)
    np.testing.assert_allclose(covariance[:2, :2], np.linalg.inv(X.T @ X)[:2, :2])
    sums = transformed_covariance(np.array([[1.0, 1, 0, 0], [0, 1, 1, 0]]), covariance)
    assert np.isnan(np.diag(sums)).tolist() == [False, True]


def test_buckets_are_few_and_hold_their_rows():
    sizes = np.array([bucket_size(rows) for rows in range(1, 5000)])
    assert (sizes >= np.arange(1, 5000)).all()
    assert len(set(sizes)) == 10


def scaled(item, factor):
    return {"value": item * factor}


def test_chunks_keep_order_and_compile_once(compilations):
    for count in (3, 21):
        result = map_in_chunks(scaled, np.arange(count), 2.0, bytes_per_item=8)
        np.testing.assert_array_equal(result["value"], 2.0 * np.arange(count))
    assert len(compilations) == 1


def test_optimisers_lower_for_cuda():
    assert_lowers_for_cuda(lambda start: descend(rosenbrock, start), np.zeros(2))
    assert_lowers_for_cuda(
        lambda start: newton(autodiff_derivatives(rosenbrock), start), np.zeros(2)
    )


def test_blas_gets_its_threads_back_after_the_last_call():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    inner = float64(threads)
    inner()  # loads every BLAS that is limited
    with threadpool_limits(2, "blas"):
        assert float64(lambda: (inner(), threads()))() == ({1}, {1})
        assert threads() == {2}
