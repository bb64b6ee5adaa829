"""The samplers on mixtures with known weights: python -m benchmarks.samplers [ROW ...] [TARGET ...]

Rows: speed (against R), weights (errors at equal cost) and ladders (dynamic against fixed).
Targets: 2d, 5d and 10d.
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
    from benchmarks.samplers_targets import STANDARD

    mixture = STANDARD[name]
    logdensity = mixture.logdensity

    def run():
        posterior = em.samplers.sample(logdensity, mixture.centres[0], draws=draws)
        return mixture.labels(posterior.idata.posterior["position"].to_numpy()).mean(axis=0)

    return run


def speed(names):
    from benchmarks.samplers_contenders import has_temper, ladder_of, temper
    from benchmarks.samplers_targets import STANDARD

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
    from benchmarks.samplers_targets import STANDARD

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


def ladders(names):
    from benchmarks.samplers_contenders import warmed_up
    from benchmarks.samplers_targets import STANDARD

    print("\nThe ladders alone: 4 chains of 4,000 transitions with the same rungs")
    print("| target | ladder | crossings | effective draws of the mode | weight |")
    print("| --- | --- | ---: | ---: | ---: |")
    for name in names:
        sampler = warmed_up(STANDARD[name], jumps=False)
        tuned = sampler.ladders
        options = {"dynamic": tuned.max_temperatures}
        options |= {f"fixed at {top:.0f}": np.full(5, top) for top in tuned.max_temperatures[2:]}
        for label, heights in options.items():
            slope = tuned.slope if label == "dynamic" else 0.0
            sampler.ladders = tuned._replace(max_temperatures=heights, slope=slope)
            record = sampler.draw(4000)
            weight, effective = effective_draws(STANDARD[name].labels(record.position).mean(axis=0))
            crossings = np.sum(record.mode != record.start_mode)
            print(
                f"| {name} | {label} | {crossings} | {effective:.0f} | {weight:.3f} |", flush=True
            )


if __name__ == "__main__":
    import jax

    jax.config.update("jax_enable_x64", True)
    rows, targets = {row.__name__: row for row in (speed, weights, ladders)}, ["2d", "5d", "10d"]
    if unknown := set(sys.argv[1:]) - {*rows, *targets}:
        raise SystemExit(f"Unknown: {', '.join(unknown)}\n{__doc__}")
    for row in [name for name in rows if name in sys.argv] or rows:
        rows[row]([name for name in targets if name in sys.argv] or targets)
