import json
from pathlib import Path

import numpy as np


def test_synth_writes_a_tube_that_its_own_numbers_bear_out(cli):
    status, output = cli("synth", "tube-mpc", "--out", "design")
    assert status == 0, output
    design = json.loads(Path("design/summary.json").read_text())["controllers"]["tube"]
    generators, torque = np.array(design["generators"]), design["limits"]["actuators.x"]
    np.testing.assert_allclose(abs(generators).sum(0), design["half_widths"], atol=1e-8)
    np.testing.assert_allclose(abs(generators @ design["K"][0]).sum(), torque["tube"], atol=1e-10)
    np.testing.assert_allclose([torque["tube"], torque["tube"] + torque["nominal"]], [1.25 * 0.011844, 0.03], atol=1e-6)
    assert Path("design/tube-sets.png").exists()


def test_sim_plots_the_tube(cli):
    assert cli("sim", "tube-mpc", "--out", "flight")[0] == 0
    assert Path("flight/tube.png").exists()


def test_an_empty_tightened_set_exits_3_and_names_the_conflict(cli):
    status, output = cli("mc", "tube-mpc", "--set", "controllers.tube.disturbance_rate_step=0.03")
    assert status == 3
    assert "actuators.x" in output
    assert "disturbance_rate_step" in output
