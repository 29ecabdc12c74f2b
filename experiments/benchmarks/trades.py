"""A sweep beside a plain campaign, sizing beside a fine grid, and the imager's budget."""

import tempfile
from collections.abc import Iterator

import numpy as np

import jaxacs
from experiments.benchmarks._timing import HERE, Figure, command, in_turns, mc

BOTH_CORES, SIDE, CASES = (0, 1), 20, 1000
TORQUE = "actuators.w*.max_torque"
REQUIREMENT = {"metric": "final_error", "limit": "1 deg", "probability": 0.99}
GRID = [
    f'--set=sweep."{TORQUE}"={{ low = 0.05, high = 0.5, count = {SIDE} }}',
    f'--set=sweep."controllers.pd.kp"={{ low = 0.5, high = 4, count = {SIDE} }}',
]
STATED = [f"--set=requirements.steady.{key}={value!r}" for key, value in REQUIREMENT.items()]
SEEDS, FINE_STEP = 20, 1.01


def sweep_against_a_campaign() -> Iterator[Figure]:
    """Both rates count the drawing, the flying and the storing, and the sweep's its verdicts too."""
    flights, arguments = SIDE**2 * CASES, (HERE / "b.toml", f"--cases={CASES}", *GRID, *STATED)
    with tempfile.TemporaryDirectory() as cache:
        how = {"cores": BOTH_CORES, "cache": cache}
        cold = command("sweep", *arguments, **how)
        trials = {
            "sweep": lambda: flights / command("sweep", *arguments, **how).summary["timing"]["run_seconds"],
            "campaign": lambda: mc(HERE / "b.toml", flights, *STATED, "--set=simulation.step_check=false", **how).rate,
        }
        rates = in_turns(trials, 3)
    yield f"sweep of B: {SIDE} × {SIDE} designs of {CASES:,} cases with its report, cold, two cores", cold.seconds, "s"
    yield "Its flights a second, against a campaign of as many", rates["sweep"] / rates["campaign"], "×"


def sizing_against_a_grid(goal: str, path: str, low: float, high: float) -> Iterator[Figure]:
    """On B, with a minute for its slew."""
    law = {"type": "pd", "kp": 2, "kd": 9}
    changes = {"simulation.duration": 60, "simulation.step_check": False, "controllers.pd": law}
    study = jaxacs.load(HERE / "b.toml", changes | {"requirements.steady": REQUIREMENT})
    count = round(np.log(high / low) / np.log(FINE_STEP)) + 1
    grid, errors, searches, wholes = {path: {"low": low, "high": high, "count": count, "scale": "log"}}, [], [], []
    for seed in range(SEEDS):
        passing = jaxacs.sweep(study, grid, seed=seed).table.query("passed")[path]
        found = jaxacs.sweep(study, grid, seed=seed, **{goal: path})
        errors.append(found.value / (passing.min() if goal == "least" else passing.max()) - 1)
        searches.append(found.summary["flights"] / (count * CASES))
        wholes.append(searches[-1] + sum(proof["cases"] for proof in found.summary["proofs"]) / (count * CASES))
    yield f"--{goal} {path}: seeds of {SEEDS} within 2 % of a grid", np.sum(np.abs(errors) <= 0.02), ""
    yield "The largest difference", 100 * np.abs(errors).max(), "%"
    yield f"Its search's flights against those of the grid's {count} values", 100 * np.mean(searches), "%"
    yield "With its proofs", 100 * np.mean(wholes), "%"


def measure() -> Iterator[Figure]:
    yield from sweep_against_a_campaign()
    yield "budget imager: 500 cases, cold, two cores", command("budget", "imager", cores=BOTH_CORES).seconds, "s"
    yield from sizing_against_a_grid("least", TORQUE, 0.02, 0.4)
    yield from sizing_against_a_grid("greatest", "sensors.gyro.angle_random_walk", 1e-3, 2e-2)
