"""Regenerate the plots, the table and the ring-down for the flexible spacecraft under quantized sliding modes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxacs
from experiments._script import begin, markdown, write_tables
from jaxacs.report.style import figure
from jaxacs.report.trajectory import plot_trajectories
from jaxacs.truth.body import hub_inertia

AXES = "xyz"
STEADY_FROM = 50
PLUCK, QUIET = 0.02, 0.001
PIEZO_GAINS = (0, 1e6, 1e7, 5e7)

NO_QUANTIZER = {"modulators": None}
SIGN_LAW = {"controllers.qntsmc.epsilon": 0, "controllers.qsmc.epsilon": 0}
WEAK = {f"actuators.{axis}.max_torque": 1 for axis in AXES}
VARIANTS = {
    "QNTSMC": ("qntsmc", {}),
    "QSMC": ("qsmc", {}),
    "QNTSMC, ε = 0": ("qntsmc", SIGN_LAW),
    "QSMC, ε = 0": ("qsmc", SIGN_LAW),
    "QNTSMC, no quantizer": ("qntsmc", NO_QUANTIZER),
    "QNTSMC, no quantizer, ε = 0": ("qntsmc", NO_QUANTIZER | SIGN_LAW),
    "QNTSMC, no piezo": ("qntsmc", {"auxiliaries.damping.gain": 0}),
    "QNTSMC, α₂ = 1.2": ("qntsmc", {"controllers.qntsmc.alpha2": 1.2}),
    "QNTSMC, α₂ = 1.5": ("qntsmc", {"controllers.qntsmc.alpha2": 1.5}),
    "QNTSMC, α₂ = 1.2, K_s = 30": ("qntsmc", {"controllers.qntsmc.alpha2": 1.2, "controllers.qntsmc.ks": 30}),
    "QSMC, K_p = 2": ("qsmc", {"controllers.qsmc.kp": 2}),
    "QNTSMC, 1 N·m limit": ("qntsmc", WEAK),
    "QSMC, 1 N·m limit": ("qsmc", WEAK),
    "QNTSMC, from 180°": ("qntsmc", {"initial.quaternion": [0, -0.267, 0.801, -0.534]}),
}


class Row(NamedTuple):
    """Seconds to 10° and to 1°, degrees, N²·m²·s, millimetres, millijoules and N·m/s."""

    approach: float
    settling: float
    rms: float
    effort: float
    tip: float
    energy: float
    variation: float


def load(changes: Mapping[str, Any]) -> Any:
    return jaxacs.load("flexible-qntsmc", changes)


def time_within(flight: jaxacs.Trajectory, column: str, limit: float) -> float:
    """When the column's magnitude falls to `limit` for good."""
    last = np.flatnonzero(np.abs(np.asarray(flight[column])) > limit)[-1]
    return flight.time[last + 1] if last + 1 < len(flight.time) else np.inf


def score(flight: jaxacs.Trajectory) -> Row:
    steady, metrics = flight.time >= STEADY_FROM, flight.metrics
    torque = np.stack([np.asarray(flight[f"{axis}.output"])[steady] for axis in AXES])
    return Row(
        time_within(flight, "error_angle", np.radians(10)),
        float(metrics["settling_time"]),
        np.degrees(np.sqrt(np.mean(np.asarray(flight["error_angle"])[steady] ** 2))),
        float(metrics["effort"]),
        1000 * float(metrics["peak_tip_deflection"]),
        1000 * float(metrics["vibration_energy"]),
        np.abs(np.diff(torque)).sum() / (flight.time[-1] - STEADY_FROM),
    )


def slew_rows() -> Iterator[list[str]]:
    for name, (controller, changes) in VARIANTS.items():
        row = score(jaxacs.simulate(load(changes), controller))
        times = (f"{value:.2f}" if value < np.inf else "never" for value in row[:2])
        yield [name, *times, *(f"{value:.3g}" for value in row[2:])]


def plucked() -> Any:
    """The vehicle on target and undisturbed, let go from the shape of its first mode with the hub free."""
    calm = {"initial.quaternion": [1, 0, 0, 0], "disturbances": None, "appendages.panels.force": None}
    scenario = load(calm | {"controllers.free.type": "none"})
    structure = scenario.appendages["panels"].prepared()
    dynamics, forcing = structure.linearised(hub_inertia(scenario.spacecraft, scenario.attachments))
    count = forcing.shape[1]
    squares, shapes = np.linalg.eig(-dynamics[count:, :count])
    shape = shapes[:, squares.real.argmin()].real  # newer NumPy gives complex arrays even when all is real
    return scenario.set("appendages.panels.initial_displacement", shape * PLUCK / (shape @ structure.tip))


def ring_down(out: Path) -> Iterator[list[str]]:
    scenario = plucked()
    with figure(out / "ring-down.png", size=(9, 3.6)) as axes:
        for gain in PIEZO_GAINS:
            damped = scenario.set("auxiliaries.damping.gain", gain)
            free, held = (jaxacs.simulate(damped, name) for name in ("free", "qntsmc"))
            times = [time_within(flight, "panels.tip_deflection", QUIET) for flight in (free, held)]
            yield [f"{gain:g}", f"{times[0]:.1f}", f"{free.metrics['peak_voltage']:.0f}", f"{times[1]:.1f}"]
            axes[0, 0].plot(free.time, 1000 * free["panels.tip_deflection"], linewidth=0.7, label=f"{gain:g} V/A")
        axes[0, 0].set(xlabel="time (s)", ylabel="tip deflection (mm)", title="Ring-down with the hub free")
        axes[0, 0].figure.legend(loc="outside right upper", title="piezo gain")


def main() -> None:
    out = begin(__doc__, "flexible-qntsmc")
    scenario = load({})
    plot_trajectories(scenario, [jaxacs.simulate(scenario, name) for name in scenario.controllers], out.joinpath)
    slew = ["Run", "To 10° (s)", "To 1° (s)", "RMS (°)", "Effort", "Tip (mm)", "Vibration (mJ)", "Variation"]
    ringing = ["Piezo gain (V/A)", "Hub free (s)", "Peak voltage (V)", "Under QNTSMC (s)"]
    write_tables(out, markdown(slew, slew_rows()), markdown(ringing, ring_down(out)))


if __name__ == "__main__":
    main()
