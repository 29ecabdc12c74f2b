"""Regenerate the μ-synthesis paper's Table 2, and show that its printed weights cannot reach μ < 1."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxacs
from experiments._script import begin, markdown, write_tables
from jaxacs.files.scenario.source import Source
from jaxacs.report.synthesis import plot_mu
from jaxacs.report.trajectory import plot_trajectories
from jaxacs.studies.inertias import sample_inertias
from jaxacs.synthesis.robust.mu import analyse

ANGLES, INERTIA, STEP = ("roll", "pitch", "yaw"), np.array([1.0, 4, 2]), np.radians(40)
PRINTED_TABLE = {
    "Order": {"hinf": 22, "mu": 19},
    "Robust performance μ": {"hinf": 1.002, "mu": 0.9335},
    "Pulse peak (°)": {"pd": 25.88, "hinf": 10.68, "mu": 11.09},
    "Pulse rejection (s)": {"pd": 21.79, "hinf": 7.59, "mu": 8.02},
    "Step overshoot (%)": {"pd": 61.81, "hinf": 59.50, "mu": 59.46},
    "Step settling (s)": {"pd": 55.08, "hinf": 11.57, "mu": 11.35},
}
# The printed integrator is given a leak, without which there is no solution at all.
PRINTED_WEIGHTS = {
    "inner_feedback": [1, 0, 1],
    "performance.gain": 1,
    "uncertainty": {
        "gain": [10 ** (-5 / 20), 10 ** (-18 / 20), 10 ** (-3 / 20)],
        "numerator": [np.poly([-0.0025] * 2), [0, 1, 0.02], np.poly([-0.0015] * 2)],
        "denominator": [np.poly([-0.8] * 2), [0, 1, 0.0005], np.poly([-0.8] * 2)],
    },
}


def benchmark() -> Any:
    """The example with more controllers, and with a pulse and a torque limit that numbers alone switch on."""
    source = Source.open("mu-synthesis")
    shared = {key: value for key, value in source.tables["controllers"]["hinf"].items() if key != "type"}
    pulse = {"type": "signal", "torque": {"type": "step", "value": 0, "end": 1}}
    changes = {
        "simulation.duration": 60,
        "disturbances": {"gravity": {"type": "gravity_gradient"}, "pulse": pulse},
        "controllers.pid": {"type": "mu_pid", "lead": False, **shared},
        "controllers.pid_lead": {"type": "mu_pid", **shared},
        # 3 rad/s with a damping of 0.7 on the real inertia.
        "controllers.pd_retuned": {"type": "euler_pd", "frame": "orbit", "kp": 9 * INERTIA, "kd": 4.2 * INERTIA},
    }
    return source.changed(changes | {f"actuators.{axis}.max_torque": 1e6 for axis in "xyz"}).study


def angles(flight: jaxacs.Trajectory) -> np.ndarray:
    return np.stack([flight[f"controller.{angle}"] for angle in ANGLES], axis=1)


def last_beyond_a_degree(flight: jaxacs.Trajectory, goal: float) -> float:
    beyond = ~(np.linalg.norm(angles(flight) - goal, axis=1) <= np.radians(1))
    return np.inf if beyond[-1] else flight.time[beyond].max(initial=0)


def column(scenario: Any, name: str) -> dict[str, float]:
    def fly(changes: Mapping[str, Any]) -> jaxacs.Trajectory:
        changed = scenario
        for path, value in changes.items():
            changed = changed.set(path, value)
        return jaxacs.simulate(changed, name)

    figures: dict[str, float] = {}
    if hasattr(specification := scenario.controllers[name], "synthesise"):
        design = specification.synthesise(scenario)
        peaks = analyse(design.loop).peaks
        figures["Order"] = design.controller.order
        figures["Robust performance μ"] = peaks["robust_performance"]
        figures["Robust stability"] = peaks["robust_stability"]
    level = {f"reference.{angle}": 0 for angle in ANGLES}
    step, pulse = fly({}), fly(level | {"disturbances.pulse.torque.value": 1, "sensors.angles.noise": 0})
    light, heavy = (fly({"truth.spacecraft.inertia": INERTIA * factor}) for factor in (0.5, 1.5))
    limited = fly({f"actuators.{axis}.max_torque": 2 for axis in "xyz"})
    return figures | {
        "Pulse peak (°)": np.degrees(np.linalg.norm(angles(pulse), axis=1).max()),
        "Pulse rejection (s)": last_beyond_a_degree(pulse, 0),
        "Step overshoot (%)": 100 * np.sqrt(np.mean((angles(step).max(axis=0) / STEP - 1) ** 2)),
        "Step settling (s)": last_beyond_a_degree(step, STEP),
        "Settling at 0.5 × inertia (s)": last_beyond_a_degree(light, STEP),
        "Settling at 1.5 × inertia (s)": last_beyond_a_degree(heavy, STEP),
        "Peak step torque (N·m)": max(abs(step[f"{axis}.output"]).max() for axis in "xyz"),
        "Settling with a 2 N·m limit (s)": last_beyond_a_degree(limited, STEP),
        "Peak pitch with that limit (°)": np.degrees(np.nanmax(angles(limited)[:, 1])),
    }


def weight_rows(out: Path) -> Iterator[list[str]]:
    printed = {f"controllers.{name}.{key}": value for name in ("hinf", "mu") for key, value in PRINTED_WEIGHTS.items()}
    fitted = {f"controllers.{name}.uncertainty": None for name in ("hinf", "mu")}
    fitted |= {f"controllers.{name}.inertia_spread": 0.3 for name in ("hinf", "mu")}
    for label, changes in {"printed": printed, "repaired": {}, "fitted": fitted}.items():
        study = jaxacs.load("mu-synthesis", changes | {"controllers.mu.order": None})
        hinf, mu = (study.controllers[name].synthesise(study) for name in ("hinf", "mu"))
        cover = study.controllers["mu"].family(study, sample_inertias(study)).needed(mu.problem.uncertainty).max()
        analysis = analyse(mu.loop)
        plot_mu(analysis, None, out / f"mu-{label}.png")
        figures = (cover, hinf.findings["least_gamma"], analyse(hinf.loop).mu, analysis.mu)
        yield [label, *(f"{value:.3f}" for value in (*figures, analysis.peaks["robust_stability"]))]


def reduction_rows(scenario: Any, orders: Sequence[int]) -> Iterator[list[str]]:
    specification = scenario.controllers["mu"]
    design = specification.synthesise(scenario)
    for method in ("hankel", "truncation", "residualisation"):
        variants = (specification.replaced("reduction", method).replaced("order", order) for order in orders)
        loops = (design.problem.generalised.closed(each.reduce(design.problem, design.unreduced)) for each in variants)
        yield [method, *(f"{analyse(loop).mu:.3f}" if loop.is_stable() else "unstable" for loop in loops)]


def main() -> None:
    out = begin(__doc__, "mu-synthesis")
    scenario, orders = benchmark(), (19, 15, 12, 9)
    columns = {name: column(scenario, name) for name in scenario.controllers}

    def cell(row: str, name: str) -> str:
        measured, printed = columns[name].get(row), PRINTED_TABLE.get(row, {}).get(name)
        text = "–" if measured is None else "never" if np.isinf(measured) else f"{measured:.4g}"
        return text if printed is None else f"{text} [{printed}]"

    tables = [
        markdown(["[printed]", *columns], ([row, *(cell(row, name) for name in columns)] for row in columns["mu"])),
        markdown(["Weights", "‖Δ‖ for ±30 %", "Least γ", "H∞ μ", "D-K μ", "D-K robust stability"], weight_rows(out)),
        markdown(["μ at order", *map(str, orders)], reduction_rows(scenario, orders)),
    ]
    plot_trajectories(scenario, [jaxacs.simulate(scenario, name) for name in ("pd", "hinf", "mu")], out.joinpath)
    write_tables(out, *tables)


if __name__ == "__main__":
    main()
