"""The samplers on mixtures with known weights: python -m benchmarks.samplers [ROW ...] [TARGET ...]

Rows: speed (against R), weights (errors at equal cost), whole (against SMC, with tuning counted)
and ladders (dynamic against fixed). Targets: 2d, 5d and 10d; the ladders add two more.
"""

import sys
import time

import numpy as np

from benchmarks.harness import measure, report, require_agreement

EVALUATIONS, SECONDS, REPLICATES = 200_000, 0.2, 8
TOP_TEMPERATURE = 100.0  # for R, about where our warm-up puts it


def effective_draws(shares):
    """The heavy mode's weight and effective draws, from its share of the chains at each step."""
    from electmodels.results._arviz import arviz

    variance = np.var(shares) / float(arviz().ess(np.asarray(shares)[None], method="mean"))
    return float(np.mean(shares)), 0.7 * 0.3 / variance


def ours(name, draws):
    import electmodels as em
    from studies.samplers_mixtures import STANDARD

    mixture = STANDARD[name]
    logdensity = mixture.logdensity

    def run():
        posterior = em.samplers.sample(logdensity, mixture.centres[0], draws=draws)
        return mixture.labels(posterior.idata.posterior["position"].to_numpy()).mean(axis=0)

    return run


def speed(names):
    from benchmarks.samplers_contenders import has_temper, ladder_of, temper
    from studies.samplers_mixtures import STANDARD

    for name in names:
        timing = measure("benchmarks.samplers", "ours", name, 2000)
        weight, effective = effective_draws(timing.answer)
        require_agreement("Our weight", weight, 0.7, 0.05)
        if not has_temper():
            report(f"sample, {name}", timing)
            continue
        mixture = STANDARD[name]
        temperatures = ladder_of(mixture.centres.shape[1], TOP_TEMPERATURE)
        shares, _, seconds = temper(mixture, temperatures, 1_500_000 // (3 * len(temperatures)), 0)
        peer_weight, peer_effective = effective_draws(shares)
        require_agreement("The weight", weight, peer_weight, 0.1)
        report(
            f"sample against mcmc::temper, {name}: effective draws of the mode per second",
            timing,
            seconds,
            ratio=(effective / timing.warm) / (peer_effective / seconds),
            target="at least 10",
            note=f"ours {effective:.0f} (weight {weight:.3f}), warm-up included; R "
            f"{peer_effective:.0f} (weight {peer_weight:.3f}); cold ratio "
            f"{(effective / timing.cold) / (peer_effective / seconds):.2g}",
        )
    if "2d" in names:
        timing = measure("benchmarks.samplers", "ours", "2d", 20_000)
        report("sample, 2d, ten times the draws", timing)


def weights(names):
    from benchmarks.samplers_contenders import contenders
    from studies.samplers_mixtures import STANDARD

    print(f"\nRoot mean square error of the weight, over {REPLICATES} runs, tuning not counted")
    print(f"| target | sampler | {EVALUATIONS:,} evaluations | {SECONDS} s | evaluations per s |")
    print("| --- | --- | ---: | ---: | ---: |")
    for name in names:
        for label, run, pilot in contenders(STANDARD[name]):
            run(pilot, 0)
            began = time.perf_counter()
            _, evaluations, *own_time = run(pilot, 0)
            seconds = own_time[0] if own_time else time.perf_counter() - began
            errors = []
            for size in (pilot * EVALUATIONS / evaluations, pilot * SECONDS / seconds):
                found = np.array([run(max(int(size), 2), seed)[0] for seed in range(REPLICATES)])
                errors.append(f"{np.sqrt(np.mean((found - 0.7) ** 2)):.3f}")
            cells = [name, label, *errors, f"{evaluations / seconds:,.0f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


def whole(names, runs=16):
    import electmodels as em
    from benchmarks.samplers_contenders import smc
    from studies.samplers_mixtures import STANDARD

    def timed(function, *arguments):
        began = time.perf_counter()
        return function(*arguments)[0], time.perf_counter() - began

    print(f"\nRoot mean square error of the weight over {runs} runs, after compilation")
    print("| target | sample, s | its error | SMC, s | its error | its particles |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for name in names:
        mixture = STANDARD[name]

        def sample(seed, mixture=mixture, logdensity=mixture.logdensity):
            posterior = em.samplers.sample(logdensity, mixture.centres[0], seed=seed, draws=2000)
            return [mixture.labels(posterior.idata.posterior["position"].to_numpy()).mean()]

        sample(0)
        results = [np.array([timed(sample, seed) for seed in range(runs)])]
        # SMC tunes its own temperatures, and is told the modes' scale and where they lie.
        peer, particles = smc(mixture, 1 / np.sqrt(np.prod(mixture.whiteners[:, 0, 0]))), 5000
        for _ in range(2):
            peer(particles, 0)
            particles = int(particles * results[0][:, 1].mean() / timed(peer, particles, 1)[1])
        peer(particles, 0)
        results.append(np.array([timed(peer, particles, seed) for seed in range(runs)]))
        cells = [
            f"{one[:, 1].mean():.2f} | {np.sqrt(np.mean((one[:, 0] - 0.7) ** 2)):.4f}"
            for one in results
        ]
        print(f"| {name} | {' | '.join(cells)} | {particles:,} |", flush=True)


def ladders(names):
    from benchmarks.samplers_ladders import TARGETS, comparison
    from studies.samplers_mixtures import STANDARD

    print("\nAccepted changes of mode per million evaluations, with standard errors")
    print("| target | best fixed | dynamic | ladder drawn at random | dynamic's slope |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for name, mixture in ({name: STANDARD[name] for name in names} | TARGETS).items():
        print(f"| {' | '.join([name, *comparison(mixture)])} |", flush=True)


if __name__ == "__main__":
    import jax

    jax.config.update("jax_enable_x64", True)
    rows, targets = (
        {row.__name__: row for row in (speed, weights, whole, ladders)},
        ["2d", "5d", "10d"],
    )
    if unknown := set(sys.argv[1:]) - {*rows, *targets}:
        raise SystemExit(f"Unknown: {', '.join(unknown)}\n{__doc__}")
    for row in [name for name in rows if name in sys.argv] or rows:
        rows[row]([name for name in targets if name in sys.argv] or targets)
