import json
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support import curve


def test_synth_writes_a_tube_that_its_own_numbers_bear_out(cli, plots):
    status, output = cli("synth", "tube-mpc", "--out", "design")
    assert status == 0, output
    design = json.loads(Path("design/summary.json").read_text())["controllers"]["tube"]
    generators, torque = np.array(design["generators"]), design["limits"]["actuators.x"]
    np.testing.assert_allclose(abs(generators).sum(0), design["half_widths"], atol=1e-8)
    np.testing.assert_allclose(abs(generators @ design["K"][0]).sum(), torque["tube"], atol=1e-10)
    np.testing.assert_allclose([torque["tube"], torque["tube"] + torque["nominal"]], [1.25 * 0.011844, 0.03], atol=1e-6)
    zonotope, box = (patch.get_xy().max(axis=0) for patch in plots["tube-sets.png"].axes[0].patches)
    np.testing.assert_allclose([zonotope, box], [np.degrees(design["half_widths"][::3])] * 2, rtol=1e-4)


def test_sim_plots_the_tube(cli, plots):
    assert cli("sim", "tube-mpc", "--out", "flight")[0] == 0
    flown = pd.read_csv("flight/trajectory.csv").query("controller == 'tube'")
    for label, column in {"actual": "controller.angle_x", "nominal": "controller.nominal_angle_x"}.items():
        np.testing.assert_allclose(curve(plots["tube.png"].axes[0], label)[1], np.degrees(flown[column]), atol=1e-12)


def test_an_empty_tightened_set_exits_3_and_names_the_conflict(cli):
    status, output = cli("mc", "tube-mpc", "--set", "controllers.tube.disturbance_rate_step=0.03")
    assert status == 3
    assert "actuators.x" in output
    assert "disturbance_rate_step" in output
