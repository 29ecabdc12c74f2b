"""Train the features of `neural-approximator` from six seeds, and tune its baselines with the same budget.

It writes the example's weights, which are those of the first seed, and prints the gains that the example holds.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxacs
from experiments._script import begin, markdown, write_tables
from experiments.learning.train_neural import Run
from jaxacs.files.scenario.source import Source
from jaxacs.report.convergence import plot_convergence
from jaxacs.report.style import figure
from jaxacs.studies.optimisation.search import Optimised
from jaxacs.studies.study import Study

# One step a period makes the searches quick. The column "Finer step" flies at the example's own.
EXAMPLE = Source.open("neural-approximator").changed({"simulation.substeps": 1})
SEEDS, CASES, WIDER = range(6), 1024, 1.5
TRAIN, FEW_STEPS = EXAMPLE.tables["train"], 30

# Every search starts from a bandwidth of 1 rad/s, and with gains for each axis.
PD = {"kp": [0.29, 0.37, 0.12], "kd": [0.2, 0.26, 0.085], "feedforward": True}
AROUND_PD = {"base": {"type": "pd", **PD}, "bandwidth": [1, 1, 1], "filter_rate": True}
ADAPTIVE = {"type": "neural_adaptive", "max_torque": 2e-3, **AROUND_PD}
OBSERVER = {"type": "disturbance_observer", "damping": [0.7] * 3, **AROUND_PD}
PID = {"type": "pid", "ki": [0.07, 0.09, 0.03], **PD}
PID_RANGES = {name: TRAIN["parameters"][f"base.{name}"] for name in ("kp", "kd")} | {"ki": {"low": 1e-3, "high": 20}}


def timed(optimise: Callable[[Study], Optimised], study: Study) -> Run:
    began = time.process_time()
    run = Run(optimise(study), time.process_time() - began)
    gains = {path: np.asarray(value).tolist() for path, value in run.result.values.items() if "weights" not in path}
    print(f"{run.cost:.5g} after {run.cpu_seconds:.0f} s:", gains, *run.result.warnings, flush=True)
    return run


def started(example: Source, name: str, law: Mapping[str, Any], seed: int | None = None) -> Study:
    """The `example` with one `law`. A `seed` picks other features, as weights, so that nothing compiles again."""
    study = example.changed({"controllers": {name: law}, "requirements": None}).study
    if seed is None:
        return study
    seeded: Any = study.controllers[name].replaced("seed", seed)
    return study.set(f"controllers.{name}.weights", seeded.with_weights().weights)


def tuned(
    example: Source, name: str, law: Mapping[str, Any], parameters: Mapping[str, Any], seed: int | None = None
) -> Run:
    budget = {key: TRAIN[key] for key in ("cost", "steps", "cases")}
    tune = {"parameters": parameters, "learning_rate": EXAMPLE.study.train.parameter_rate, **budget}
    return timed(jaxacs.tune, started(example.changed({"tune": tune, "train": None}), name, law, seed))


def trained(example: Source, seed: int) -> Run:
    return timed(jaxacs.train, started(example.changed({"tune": None}), "learned", ADAPTIVE, seed))


def widened(study: Study) -> Study:
    """With every dispersion `WIDER` times as wide, about the same middle."""
    for path, spread in study.dispersions.items():
        if spread.type == "uniform":
            low, high = (study.get(f"dispersions.{path}.{end}") for end in ("low", "high"))
            ends = {"low": low - (WIDER - 1) * (high - low) / 2, "high": high + (WIDER - 1) * (high - low) / 2}
        else:
            names = ("moments", "axes") if spread.type == "inertia" else ("angle",)
            ends = {name: WIDER * study.get(f"dispersions.{path}.{name}") for name in names}
        for name, value in ends.items():
            study = study.set(f"dispersions.{path}.{name}", value)
    return study


def flown(study: Study) -> pd.DataFrame:
    cases = jaxacs.monte_carlo(study, cases=CASES)
    return cases.assign(cost=1000 * sum(weight * cases[metric] for metric, weight in TRAIN["cost"].items()))


def row(name: str, runs: list[Run], shown: Run) -> list[str]:
    study = shown.result.scenario
    usual, wider = flown(study), flown(widened(study))
    finer = flown(study.replaced("simulation", study.simulation.replaced("substeps", 4)))
    costs = [1000 * run.cost for run in runs]
    return [
        f"`{name}`",
        f"{usual.cost.mean():.2f} ± {usual.cost.sem():.2f}",
        f"{min(costs):.2f} to {max(costs):.2f}" if len(runs) > 1 else "",
        *(f"{figure:.2f}" for figure in (usual.cost.max(), wider.cost.mean(), wider.cost.max(), finer.cost.mean())),
        f"{3600 * np.degrees(usual.max_error.max()):.0f}",
        f"{max(run.cpu_seconds for run in runs):.0f}",
    ]


def plot_flight(study: Study, path: Path) -> None:
    """The torque that the trained law cancels, under the wheels' speeds."""
    flight = jaxacs.simulate(study)
    with figure(path, 2, 1, (9, 6), sharex=True) as axes:
        for wheel in study.vehicle.wheels:
            axes[0, 0].plot(flight.time, flight[f"{wheel}.speed"] * 30 / np.pi, label=wheel)
        for axis in "xyz":
            axes[1, 0].plot(flight.time, 1000 * flight[f"controller.disturbance_{axis}"], label=axis)
        axes[0, 0].set(ylabel="wheel speed (rpm)")
        axes[1, 0].set(ylabel="torque cancelled (mN·m)", xlabel="time (s)")
        for ax in axes[:, 0]:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def baselines(example: Source, seeds: Sequence[int]) -> Iterator[tuple[str, list[Run]]]:
    ranges = EXAMPLE.tables["tune"]["parameters"]
    yield "untrained", [tuned(example, "untrained", ADAPTIVE, TRAIN["parameters"], seed) for seed in seeds]
    yield "observer", [tuned(example, "observer", OBSERVER | {"filter_rate": on}, ranges) for on in (True, False)]
    yield "pid", [tuned(example, "pid", PID, PID_RANGES)]


def warm_starts() -> Iterator[list[str]]:
    """`untrained` after a supervised fit, and after a few steps through the loop without that fit and with it."""
    for name, gains in {"Soft": {"controllers.untrained": ADAPTIVE | {"seed": 1}}, "Tuned": {}}.items():
        source = EXAMPLE.changed({"train.controller": "untrained", **gains})
        study = source.changed({"train.steps": FEW_STEPS}).study
        fit = jaxacs.train(source.changed({"train.mode": "supervised"}).study)
        cold, warm = (jaxacs.train(start).held_out for start in (study, fit.scenario.replaced("train", study.train)))
        yield [name, *(f"{1000 * side.cost:.2f}" for side in (cold.before, warm.before, cold.after, warm.after))]


def main() -> None:
    out = begin(__doc__, "neural-approximator")
    learned = [trained(EXAMPLE, seed) for seed in SEEDS]
    first = learned[0].result
    jaxacs.save_weights(first.values["controllers.learned.weights"], out / "neural-approximator.safetensors")
    plot_convergence(first, out / "convergence.png")
    plot_flight(first.scenario, out / "flight.png")
    rows = [row("learned", learned, learned[0])]
    rows += [row(name, runs, min(runs, key=lambda run: run.cost)) for name, runs in baselines(EXAMPLE, SEEDS)]
    header = [
        "Controller",
        "Cost",
        "Over its searches",
        "Worst",
        "Wider",
        "Worst, wider",
        "Finer step",
        "Peak error (″)",
        "CPU seconds",
    ]
    starts = ["Gains", "Untrained", "Fitted", f"{FEW_STEPS} steps", f"Fitted, then {FEW_STEPS} steps"]
    write_tables(out, markdown(header, rows), markdown(starts, warm_starts()))


if __name__ == "__main__":
    main()
