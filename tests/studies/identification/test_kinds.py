"""Other numbers than an inertia, other vehicles than a CubeSat on wheels, and passes that show little."""

import numpy as np
import pytest

import jaxacs
from jaxacs.files.scenario.source import Source
from tests.studies.identification.support import COMMANDS, CUBESAT, INERTIA, SPEEDS, logged, require_found
from tests.support import BASE

PATH = "spacecraft.inertia"
SLEWING = CUBESAT.changed({"initial": {"roll": 2, "pitch": 1, "yaw": 1}})


def test_commands_and_speeds_give_a_wheels_friction_from_a_start_of_zero(tmp_path):
    truth = {"actuators.w1.coulomb_friction": 2e-5, "actuators.w1.viscous_friction": 2e-7}
    start = {"actuators.w1.coulomb_friction": 0, "actuators.w1.viscous_friction": 1e-8, "simulation.duration": 60}
    require_found(jaxacs.identify(logged(tmp_path, SLEWING.changed(start), truth, SPEEDS + COMMANDS, 1)), truth, 0.02)


def test_the_attitude_and_an_orbit_give_the_residual_dipole(tmp_path):
    sky = {"orbit": {"semi_major_axis": 6.9e6, "inclination": 1.7}, "simulation.duration": 1200}
    source = SLEWING.changed(sky | {"disturbances.own": {"type": "magnetic", "dipole": [0, 0, 0]}})
    truth = {"disturbances.own.dipole": [0.05, -0.03, 0.08]}
    require_found(jaxacs.identify(logged(tmp_path, source, truth, [*SPEEDS, "qw", "qx", "qy", "qz"])), truth, 0.05)
    with pytest.raises(jaxacs.InputError, match="add the attitude"):
        jaxacs.identify(logged(tmp_path, source, truth, SPEEDS))


def test_commands_give_a_mode_and_a_thrusters_force(tmp_path):
    wing = {"type": "modal", "frequencies": [2.0], "coupling": [[2.0], [0.5], [1.0]], "damping": 0.01}
    jet = {"type": "thruster", "torque_arm": [0.5, 0, 0], "max_thrust": 10, "two_sided": True}
    changes = {"appendages.wing": wing, "actuators.x": jet, "simulation.duration": 40}
    truth = {"appendages.wing.frequencies": [2.2], "appendages.wing.damping": 0.02, "actuators.x.max_thrust": 9.0}
    source, commands = Source(BASE, "flexible", tmp_path).changed(changes), [f"{axis}.command" for axis in "xyz"]
    require_found(jaxacs.identify(logged(tmp_path, source, truth, commands, 1, 1e-5)), truth, 0.02)


def test_a_free_tumble_gives_the_shape_of_the_inertia_but_not_its_size(tmp_path):
    source = CUBESAT.changed({"actuators": None, "controllers.pd": {"type": "none"}, "initial.rate": [0.1, 0.06, 0.2]})
    result = jaxacs.identify(logged(tmp_path, source, {PATH: INERTIA}, []))
    assert [list(combination) for combination in result.undetermined] == [[f"{PATH}.{a}{a}" for a in "xyz"]]
    found = result.values[PATH]
    np.testing.assert_allclose(found / found.trace(), INERTIA / INERTIA.trace(), atol=0.002)
    assert found.trace() == pytest.approx(source.study.get(PATH).trace(), rel=0.1)


def test_a_slew_about_one_axis_leaves_the_other_moments_and_their_dispersion_alone(tmp_path):
    own = {f"dispersions.{PATH}": {"type": "inertia", "moments": 0.1}}
    truth = np.diag(np.diagonal(INERTIA))
    result = jaxacs.identify(logged(tmp_path, CUBESAT.changed({"initial.roll": 2}), {PATH: truth}, SPEEDS, changes=own))
    assert result.undetermined == tuple({f"{PATH}.{axes}": 1} for axes in ("yy", "zz", "yz"))
    np.testing.assert_allclose(np.diagonal(result.values[PATH]), [0.043, 0.04, 0.011], rtol=0.01)
    assert result.scenario.dispersions[PATH].type == "inertia"
