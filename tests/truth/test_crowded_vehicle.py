"""Every kind of moving part on one vehicle: its gradient, its dispersions, and both engines."""

import jax
import numpy as np
from numpy.testing import assert_allclose

from jaxacs.engine import Engine
from jaxacs.engine.task import Task
from jaxacs.engine.xla import batched
from jaxacs.simulation.flight import Flight, draws_for
from jaxacs.simulation.run import fly, fly_case
from jaxacs.studies.sampling import draw
from tests.engine.support import PLAINLY, assert_alike
from tests.support import central_difference, compiled, scenario

WHEEL = {"type": "wheel", "axis": [1, 1, 0], "inertia": 0.02, "initial_speed": 30, "position": [0.2, 0, 0.3]}
GYRO = {"type": "cmg", "gimbal_axis": [0, 0, 1], "spin_axis": [1, 0, 0], "momentum": 2, "time_constant": 0.05}
DRIVE = {"type": "array_drive", "axis": [0, 1, 0], "normal": [0, 0, 1], "inertia": [2, 1, 2.8], "initial_angle": 0.3}
TANK = {"type": "tank", "radius": 0.2, "height": 0.5, "fill": 0.4, "density": 1000, "acceleration": 1, "damping": 0.01}
CROWDED = {
    "simulation": {"duration": 1, "control_period": 0.01},
    "spacecraft.mass": 100,
    "actuators": {"w": WHEEL | {"static_imbalance": 1e-3}, "g": GYRO | {"max_gimbal_acceleration": 2}, "d": DRIVE},
    "appendages.fuel": TANK | {"position": [0, 0, -0.3], "axis": [0, 0, 1]},
    "auxiliaries.arrays": {"type": "sun_tracking"},
}
PATHS = [
    *(f"actuators.w.{key}" for key in ("static_imbalance", "initial_speed")),
    *(f"actuators.g.{key}" for key in ("momentum", "time_constant", "max_gimbal_acceleration")),
    *("actuators.d.initial_angle", "auxiliaries.arrays.gain", "steering.damping"),
    *("appendages.fuel.fill", "appendages.fuel.acceleration", "spacecraft.mass"),
]


def test_reverse_mode_agrees_with_central_differences():
    study = scenario(changes=CROWDED)

    def error(scales):
        values = {path: study.get(path) * scale for path, scale in zip(PATHS, scales, strict=True)}
        return fly(Flight.of(study.with_truth(values)), only=["ise"]).metrics["ise"]

    # Steering asks a nominal servo for exactly its limit, a corner at which differences are only of first order.
    both, scales = compiled(jax.value_and_grad(error)), np.full(len(PATHS), 1.02)
    slopes = both(scales)[1]
    assert abs(slopes).min() > 1e-8
    assert_allclose(slopes, central_difference(lambda at: both(at)[0], scales, 1e-5), rtol=1e-4, atol=1e-10)


def test_dispersed_it_flies_alike_on_both_engines_and_lowers_for_cuda():
    study = scenario(changes=CROWDED | {"dispersions": {path: {"type": "relative", "percent": 20} for path in PATHS}})
    shared = Flight.of(study), np.uint32(0)
    rows = draws_for(draw(study, range(3)), study.controller_name(None)), np.arange(3, dtype=np.uint32)
    found = Engine("kernel").map(fly_case, shared, rows, 3)
    assert len(set(found.metrics["peak_slosh"])) == 3
    task = Task.of(fly_case, shared, rows, {})
    program = jax.jit(batched(task), compiler_options=PLAINLY).trace(*task.shapes(3))
    assert_alike(found, program.lower().compile()(*jax.tree.leaves((shared, rows))), rtol=1e-8, atol=1e-14)
    assert "stablehlo.while" in program.lower(lowering_platforms=("cuda",)).as_text()
