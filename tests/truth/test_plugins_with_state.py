"""The manual's actuator that stores momentum, disturbance with a state, and auxiliary."""

import jax
import numpy as np
import pytest

import jaxacs
from jaxacs.files.plugins.catalogue import load_plugin
from jaxacs.files.plugins.scope import plugin_scope
from jaxacs.files.scenario.source import Source
from jaxacs.synthesis.tube.vehicle import accelerations
from tests.support import central_difference, compiled
from tests.test_docs import blocks

TEXTS = {title: text for _, title, text in blocks("docs/plugins.md", "python", "toml")}
INERTIA = np.diag([20.0, 17, 15])
SHORT = {"simulation.duration": 10, "simulation.substeps": 4}


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fluid")
    (folder / "fluid.py").write_text(TEXTS["fluid.py"], encoding="utf-8")
    with plugin_scope():
        load_plugin(folder / "fluid.py")
        yield lambda changes=(): Source(TEXTS["fluid.toml"], "fluid.toml", folder).changed(SHORT | dict(changes)).study


def inertial_momentum(flight):
    stored = 0.1 * np.transpose([flight[f"{axis}.flow"] for axis in "xyz"])
    return jaxacs.rotation_from_wxyz(flight.quaternion).apply(np.asarray(flight.rate) @ INERTIA + stored)


def test_the_momentum_of_a_tumbling_body_and_its_devices_is_conserved(loaded):
    fault = {"type": "effectiveness", "actuator": "y", "start": 3, "effectiveness": 0.4}
    changes = {"disturbances": None, "dispersions": None, "initial.rate": [0.1, -0.2, 0.15], "faults.loss": fault}
    flight = jaxacs.simulate(loaded(changes))
    momentum = inertial_momentum(flight)
    assert abs(flight["y.flow"]).max() > 10
    np.testing.assert_allclose(momentum, np.broadcast_to(momentum[0], momentum.shape), rtol=0, atol=1e-9)


def test_the_disturbance_decays_and_gives_its_impulse(loaded):
    flight = jaxacs.simulate(loaded({"initial.roll": 0, "disturbances.leak.axis": [0, 1, 0]}))
    left = np.exp(-flight.time / 5)
    np.testing.assert_allclose(flight["leak.pressure"], left, rtol=1e-10)
    np.testing.assert_allclose(inertial_momentum(flight), np.outer(5 * (1 - left), [0, 0.05, 0]), rtol=0, atol=1e-11)


def test_the_software_knows_the_momentum_only_by_the_nominal_model(loaded):
    changes = {"truth.actuators.x.inertia": 0.2, "initial.rate": [0.1, 0.2, 0.3]}
    flight = jaxacs.simulate(loaded(changes | {"controllers.pid": {"type": "constant", "torque": [0.1, 0, 0]}}))
    believed = 0.1 * np.transpose([flight[f"{axis}.flow"] for axis in "xyz"])
    commands = np.transpose([flight[f"{axis}.command"] for axis in "xyz"])
    np.testing.assert_allclose(-commands, np.cross(flight.rate, believed) + np.array([0.1, 0, 0]), rtol=0, atol=1e-12)


def test_an_observer_does_not_take_the_devices_gyroscopic_torque_for_a_disturbance(loaded):
    law = {"type": "disturbance_observer", "bandwidth": 2, "base": {"type": "constant", "torque": [0.5, 0, 0]}}
    changes = {"disturbances": None, "dispersions": None, "auxiliaries": None, "controllers.pid": law}
    flight = jaxacs.simulate(loaded(changes | {"initial.rate": [0, 0.1, 0], "actuators.x.drag": 0}))
    gyroscopic = np.cross(flight.rate[-1], [0.1 * flight[f"{axis}.flow"][-1] for axis in "xyz"])
    assert max(abs(flight[f"controller.disturbance_{axis}"][-1]) for axis in "xyz") < 0.05 * np.linalg.norm(gyroscopic)


def test_a_device_is_no_outside_torque_to_the_monitor(loaded):
    jet = {"type": "torque", "axis": [1, 0, 0], "max_torque": 1}
    changes = {"disturbances": None, "dispersions": None, "actuators.jet": jet, "monitors.watch": {"type": "torque"}}
    assert not jaxacs.simulate(loaded(changes))["watch.alarm"].any()


def test_a_tube_is_designed_about_the_momentum_that_a_device_starts_with(loaded, monkeypatch):
    study = loaded()
    monkeypatch.setattr(type(study.actuators["x"]), "initial_motion", lambda _: {"flow": 30.0})
    gyroscopic = np.cross([3.0, 3.0, 3.0], np.eye(3)).T
    np.testing.assert_allclose(accelerations(study)[0][:, 3:6], np.linalg.solve(INERTIA, gyroscopic), atol=1e-14)


@pytest.mark.usefixtures("unoptimised_xla")
def test_they_fly_alike_on_each_engine_and_in_float32(loaded):
    kernel, xla = (jaxacs.monte_carlo(loaded(), cases=4, engine=engine) for engine in ("kernel", "xla"))
    single = jaxacs.monte_carlo(loaded({"simulation.precision": "float32"}), cases=4)
    assert kernel.flow.nunique() == 4
    np.testing.assert_allclose(xla[["itae", "flow"]], kernel[["itae", "flow"]], rtol=1e-10)
    np.testing.assert_allclose(single[["itae", "flow"]], kernel[["itae", "flow"]], rtol=1e-3)


def test_their_gradients_equal_finite_differences(loaded):
    study = loaded()

    def itae(x):
        changed = study.set("actuators.y.drag", x[0] * 1e-2).set("disturbances.leak.time_constant", x[1])
        return jaxacs.evaluate(changed)["itae"]

    both, at = compiled(jax.value_and_grad(itae)), np.array([1.0, 4.0])
    np.testing.assert_allclose(both(at)[1], central_difference(lambda x: both(x)[0], at, 1e-4), rtol=1e-6)


def test_studies_that_cannot_follow_their_states_say_so(loaded, tmp_path):
    with pytest.warns(
        jaxacs.ScenarioWarning, match=r"the motion of actuators\.x.*disturbances\.leak|leak.*actuators\.x"
    ):
        jaxacs.margins(loaded())
    jaxacs.simulate(loaded()).to_frame()[["t", "wx", "wy", "wz", "x.command"]].to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(jaxacs.InputError, match=r"actuators\.x: telemetry cannot tell"):
        jaxacs.identify(loaded({"telemetry.log.file": tmp_path / "log.csv"}))
