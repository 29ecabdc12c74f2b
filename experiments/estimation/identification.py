"""How well `identify` finds the inertia of CubeSats that Basilisk flew, and whether its intervals are honest."""

import shutil
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import jaxacs
from experiments._script import begin, markdown, write_tables
from experiments.estimation.dashboard import RATES, WHEELS, export
from experiments.twins.basilisk import Twin
from jaxacs.files.scenario.source import Source

SCENARIO = Path(__file__).with_suffix(".toml")
SLEW_TIME = 100
_ELEMENTS = np.triu_indices(3)


class Pass(NamedTuple):
    """`turn` is the deviation of each slew's angle about each axis, and `stray` that of its unknown torque."""

    slews: int = 6
    turn: float = 1.0
    kp: float = 0.003
    kd: float = 0.012
    stray: float = 1e-6
    jitter: float = 0.0


TRIALS = {
    "Six brisk slews": (24, Pass()),
    "The same, with each row's time off by up to 0.5 s": (12, Pass(jitter=0.5)),
    "Six gentle slews": (12, Pass(turn=0.6, kp=0.001, kd=0.006)),
}


def fly_a_pass(seed: int, folder: Path, kind: Pass) -> np.ndarray:
    """Write a scenario and the telemetry of a vehicle that differs from it. Returns the true inertia.

    The scenario knows nothing of the gravity gradient, the wheels' friction, or the stray torque.
    """
    rng = np.random.default_rng(seed)
    axes = Rotation.from_rotvec(rng.normal(0, 0.05, 3)).as_matrix()
    inertia = axes @ np.diag(np.array([0.043, 0.042, 0.01]) * rng.uniform(0.92, 1.08, 3)) @ axes.T
    truth = {"spacecraft.inertia": inertia, "telemetry": None, "simulation.duration": SLEW_TIME}
    truth |= {"orbit.semi_major_axis": 6.9e6, "disturbances.gravity.type": "gravity_gradient"}
    truth |= {f"actuators.w{k}.viscous_friction": 2e-8 for k in (1, 2, 3)}
    truth |= {"controllers.pd.kp": kind.kp, "controllers.pd.kd": kind.kd}
    source, flights = Source.open(SCENARIO).changed(truth), []
    attitude, rate, speeds = Rotation.random(rng=rng), np.zeros(3), rng.uniform(-100, 100, 3)
    for _ in range(kind.slews):
        target = attitude * Rotation.from_rotvec(rng.normal(0, kind.turn, 3))
        slew = {"initial.quaternion": jaxacs.wxyz_from_rotation(attitude), "initial.rate": rate}
        slew |= {"reference": {"type": "hold", "quaternion": jaxacs.wxyz_from_rotation(target)}}
        slew |= {"disturbances.stray": {"type": "constant", "torque": rng.normal(0, kind.stray, 3)}}
        slew |= {f"actuators.w{k}.initial_speed": speed for k, speed in enumerate(speeds, 1)}
        flights.append(flight := Twin(source.changed(slew).study).fly())
        attitude, rate, speeds = (flight[key][-1] for key in ("attitude", "rate", "wheel_speeds"))
    rates, speeds = (np.concatenate([flight[key][:-1] for flight in flights]) for key in ("rate", "wheel_speeds"))
    times = np.arange(len(rates)) * source.study.simulation.control_period
    folder.mkdir(parents=True, exist_ok=True)
    export(folder / "rates.csv", times, rates, RATES._replace(jitter=kind.jitter), rng)
    export(folder / "wheels.csv", times, speeds, WHEELS._replace(jitter=kind.jitter, delay=rng.uniform(-1, 1)), rng)
    shutil.copyfile(SCENARIO, folder / "scenario.toml")
    return inertia


def trial(name: str, folder: Path, passes: int, kind: Pass) -> list[str]:
    errors, reaches, covered, seconds = [], [], [], []
    for seed in range(passes):
        truth = fly_a_pass(seed, folder, kind)
        started = time.process_time()
        found = jaxacs.identify(jaxacs.load(folder / "scenario.toml")).parameters["spacecraft.inertia"]
        seconds.append(time.process_time() - started)
        errors.append(abs(np.diagonal(found.value) / np.diagonal(truth) - 1).max())
        reaches.append((np.diagonal(found.high - found.value) / np.diagonal(truth)).max())
        covered.append(((found.low <= truth) & (truth <= found.high))[_ELEMENTS])
    shares = (f"{share:.2%}" for share in (np.median(errors), max(errors), np.median(reaches)))
    within = f"{np.mean(np.less(errors, 0.02)):.0%}"
    return [name, str(passes), within, *shares, f"{np.mean(covered):.1%}", f"{np.median(seconds):.1f}"]


def main() -> None:
    out = begin(__doc__, "identification")
    rows = []
    for number, (name, (passes, kind)) in enumerate(TRIALS.items()):
        rows.append(trial(name, out / f"pass-{number}", passes, kind))
        print(*rows[-1], sep=", ", flush=True)
    header = [
        "Pass",
        "Passes",
        "Within 2 %",
        "Median error",
        "Worst error",
        "Median half-width",
        "Covered",
        "CPU seconds",
    ]
    write_tables(out, markdown(header, rows))


if __name__ == "__main__":
    main()
