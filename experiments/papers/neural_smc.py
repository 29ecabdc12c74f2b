"""Regenerate the plots and Table 4 for the neural sliding-mode law, beside the printed values."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxacs
from experiments._script import begin, markdown, write_tables
from jaxacs.report.style import colour, figure
from jaxacs.report.trajectory import plot_trajectories
from jaxacs.simulation.sample import Sample
from jaxacs.simulation.scoring.accumulators import Accumulator, Index
from jaxacs.studies.study import Study

CASES, FUEL_WEIGHT, NEVER = 256, 20, 1000
SCENARIOS = ("1", "2", "3")
WEAKEST = ("t2", "t3", "t4")

# Table 4 of the paper: ITAE, firings and fuel, each for the three scenarios.
PRINTED = {
    "mfftc": ((79.8, 130.66, 276.06), (2142, 1432, 638), (2.21, 2.37, 2.44)),
    "pd": ((181.6, 317.63, 558.6), (1058, 1401, 397), (1.053, 1.4, 1.04)),
    "asmc": ((261.8, 273.6, 810.9), (1611, 1360, 455), (1.5, 1.45, 1.56)),
    "nftsmc": ((414.8, 453.5, 1248.9), (2235, 1559, 1051), (2.4, 2.57, 2.6)),
}
# The examples' MFFTC is trained. Here it has what its baselines have: tuned gains, and no more.
UNTRAINED = {"slope": 5.7, "gain": 9.64, "boundary": 0.0142, "gamma_f": 0.89, "gamma_g": 1.13, "seed": 5}
GAINS_ONLY = {"controllers.mfftc": {"type": "mfftc", **UNTRAINED}}
# A slew that ended before the flight began is a step, and needs no compilation of its own.
STEP = {"reference.start": -30} | {
    f"controllers.{name}.{gain}": value
    for name, gains in {
        "mfftc": {"slope": 0.328, "gain": 18.4, "boundary": 0.00339, "gamma_f": 4.22, "gamma_g": 0.674},
        "pd": {"kp": 7.2, "kd": 12.8},
        "asmc": {"slope": 0.583, "gain": 12.8, "boundary": 0.0178, "gamma": 6.57, "leakage": 0.00394},
        "nftsmc": {
            "error_weight": 0.13,
            "rate_weight": 37.6,
            "gain": 1.44,
            "switching_gain": 0.00789,
            "boundary": 0.000657,
        },
    }.items()
    for gain, value in gains.items()
}
TASKS = {"slew": GAINS_ONLY, "step": GAINS_ONLY | STEP}
FROZEN = {f"controllers.{name}.gamma_{network}": 0 for name in ("mfftc", "mfftc_printed") for network in "fg"}

# Every scenario is the second with other numbers, so that all share one compiled loop for each controller.
FAULTS: Mapping[str, Mapping[str, Any]] = {
    "1": {"faults.lost.start": NEVER},
    "2": {},
    "3": {f"faults.{name}.effectiveness": 0.2 for name in WEAKEST}
    | {f"dispersions.faults.{name}.effectiveness.{end}": 0.2 for name in WEAKEST for end in ("low", "high")},
    "3-stuck": {f"faults.{name}_stuck.start": 60 for name in WEAKEST},
}


class RiseTime(Index):
    """The time that the angle still to turn takes to fall from 90 % to 10 % of the whole turn."""

    type = "neural_smc_rise_time"

    def accumulator(self, scenario: Any) -> Accumulator:
        def add(first_times: Any, sample: Sample) -> Any:
            goal, start = scenario.reference.quaternion, scenario.initial.quaternion
            nearness, half_turn = abs(goal.dot(sample.motion.attitude)), jnp.arccos(abs(goal.dot(start)))
            reached = (nearness >= jnp.cos(share * half_turn) for share in (0.9, 0.1))
            return tuple(
                jnp.minimum(first, jnp.where(now, sample.clock.time, jnp.inf))
                for first, now in zip(first_times, reached, strict=True)
            )

        return Accumulator("Rise time.", "s", add, lambda: (jnp.inf, jnp.inf), lambda times: times[1] - times[0], False)


def study(scenario: str, changes: Mapping[str, Any], seed: int | None = None) -> Study:
    """One fault scenario. A `seed` picks other hidden layers for `mfftc`, as weights, so nothing recompiles."""
    stuck = {
        f"faults.{name}_stuck": {"type": "stuck", "actuator": name, "output": 1, "start": NEVER} for name in WEAKEST
    }
    shared = stuck | {"indices.rise_time": {"type": RiseTime.type}, "tune": None}
    loaded = jaxacs.load("neural-smc-2", {**shared, **FAULTS[scenario], **changes})
    if seed is None:
        return loaded
    law: Any = loaded.controllers["mfftc"].replaced("seed", seed)
    return loaded.set("controllers.mfftc.weights", law.with_weights().weights)


def campaign(
    changes: Mapping[str, Any],
    controllers: list[str] | None = None,
    scenarios: Iterable[str] = SCENARIOS,
    cases: int = CASES,
    seed: int | None = None,
) -> pd.DataFrame:
    """The same draws in each scenario, with the cost that the gains were tuned on."""
    tables = (
        jaxacs.monte_carlo(study(name, changes, seed), cases=cases, controllers=controllers).assign(scenario=name)
        for name in scenarios
    )
    table = pd.concat(tables, ignore_index=True)
    return table.assign(cost=table.itae + FUEL_WEIGHT * table.fuel, mse=table.ise / 100)


def slashed(values: Iterable[float]) -> str:
    return " / ".join("never" if not np.isfinite(v) else f"{v:.0f}" if v >= 100 else f"{v:.3g}" for v in values)


def with_error(costs: pd.Series) -> str:
    return f"{costs.mean():.4g} ± {costs.sem():.2g}"


def tables(results: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Cells read scenario 1 / 2 / 3. A cost is a mean over all three, with its standard error over the cases."""
    printed = ([name, *map(slashed, cells)] for name, cells in PRINTED.items())
    yield "## Table 4 as printed\n\n" + markdown(["Controller", "ITAE", "Firings", "Fuel (kg)"], printed)
    for task, table in results.items():
        costs = table.pivot_table("cost", "case", "controller")
        base = "pd" if "pd" in costs else costs.columns[0]
        main, further = [], []
        for name, rows in table.groupby("controller", sort=False):
            scenarios = rows.groupby("scenario")
            cells = (slashed(scenarios[metric].mean()) for metric in ("itae", "firings", "fuel"))
            main.append([name, *cells, with_error(costs[name]), with_error(costs[name] - costs[base])])
            means = (slashed(scenarios[metric].mean()) for metric in ("ise", "iae", "mse"))
            ends = slashed(np.degrees(scenarios.final_error.mean()))
            further.append([name, *means, slashed(scenarios.rise_time.median()), ends])
        yield f"## {task}\n\n" + markdown(["Controller", "ITAE", "Firings", "Fuel (kg)", "Cost", f"Less {base}"], main)
        header = ["Controller", "ISE", "IAE", "MSE", "Median rise time (s)", "Final error (°)"]
        yield f"## {task}, further metrics\n\n" + markdown(header, further)


def plot_comparison(results: Mapping[str, pd.DataFrame], path: Path) -> None:
    metrics = {"itae": "ITAE", "firings": "firings", "fuel": "fuel (kg)"}
    names = list(dict.fromkeys(results["slew"].controller))
    with figure(path, len(metrics), 1 + len(TASKS), (10, 7), sharex=True) as axes:
        for row, (metric, label) in enumerate(metrics.items()):
            bars = {"the paper's Table 4": {name: cells[row] for name, cells in PRINTED.items()}} | {
                task: results[task].pivot_table(metric, "scenario", "controller") for task in TASKS
            }
            for ax, (title, heights) in zip(axes[row], bars.items(), strict=True):
                for place, name in enumerate(names):
                    if name in heights:
                        ax.bar(np.arange(3) + 0.16 * (place - 2), heights[name], 0.16, color=colour(place), label=name)
                ax.set(title="" if row else title, yscale="log" if (title, metric) == ("step", "itae") else "linear")
                ax.set_xticks(range(3), [f"scenario {name}" for name in SCENARIOS])
            axes[row, 0].set_ylabel(label)
        axes[0, 0].figure.legend(*axes[0, 1].get_legend_handles_labels(), loc="outside right upper")


def plot_flights(scenario: Study, folder: Path) -> None:
    """The usual plots, and the Euler angles that the paper shows."""
    folder.mkdir(parents=True, exist_ok=True)
    flights = [jaxacs.simulate(scenario, name) for name in scenario.controllers]
    plot_trajectories(scenario, flights, folder.joinpath)
    reference = np.stack([flights[0][f"reference_q{axis}"] for axis in "wxyz"], axis=1)
    lines = [(flight.quaternion, {"label": flight.controller}) for flight in flights]
    with figure(folder / "euler.png", 3, 1, (9, 6), sharex=True) as axes:
        for quaternions, style in [*lines, (reference, {"label": "reference", "color": "k", "linestyle": ":"})]:
            angles = jaxacs.rotation_from_wxyz(quaternions).as_euler("xyz", degrees=True)
            for ax, angle, name in zip(axes[:, 0], angles.T, ("roll", "pitch", "yaw"), strict=True):
                ax.plot(flights[0].time, angle, **style)
                ax.set_ylabel(f"{name} (deg)")
        axes[-1, 0].set_xlabel("time (s)")
        axes[0, 0].figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right upper")


def main() -> None:
    out = begin(__doc__, "neural-smc")
    results = {task: campaign(changes) for task, changes in TASKS.items()}
    for task, changes in TASKS.items():
        results[f"{task}, adaptation off"] = campaign(changes | FROZEN, ["mfftc", "mfftc_printed"])
    results["slew, thrusters stuck"] = campaign(GAINS_ONLY, scenarios=["3-stuck"])
    seeds = (campaign(GAINS_ONLY, ["mfftc"], seed=seed).assign(controller=f"seed {seed}") for seed in range(6))
    results["slew, mfftc with other hidden layers"] = pd.concat(seeds, ignore_index=True)

    plot_comparison(results, out / "table.png")
    for task, name in [*((task, name) for task in TASKS for name in SCENARIOS), ("slew", "3-stuck")]:
        plot_flights(study(name, TASKS[task]), out / f"{task}-{name}")
    write_tables(out, *tables(results))


if __name__ == "__main__":
    main()
