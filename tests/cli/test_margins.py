"""`jaxacs margins`, and the report's section on stability."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.studies.nichols import CELLS, DECIBELS, on_the_chart
from tests.support import curve

ADAPTIVE = "--set=controllers.<net>={type='neural_adaptive', base={type='pd', kp=4, kd=5}, bandwidth=1, max_torque=1}"


def test_it_shows_each_controller_healthy_and_after_each_fault(cli, plots):
    status, output = cli("margins", "study.toml", ADAPTIVE, "--out=out")
    assert status == 0
    assert output.index("common delay margin") < output.index("joint disk margin") < output.index("phase margin")
    assert "<net> has no margins: the gains of its adaptation change" in output
    assert {"bode.png", "nichols.png"} < {path.name for path in Path("out").iterdir()}
    stored, study = json.loads(Path("out/summary.json").read_text())["controllers"], jaxacs.load("study.toml")
    assert stored["<net>"]["margins"] is None
    after = jaxacs.margins(study, "pd", fault="loss")
    assert stored["pd"]["faults"]["loss"]["margins"]["common_delay"] == after.common_delay
    assert stored["pd"]["margins"]["disk"] == jaxacs.margins(study, "pd").disk.tolist()

    # The margins that label each curve can be read off it.
    (gains, phases), nichols = plots["bode.png"].axes[0:4:3], plots["nichols.png"].axes[0]
    label = f"after loss: {20 * np.log10(after.gain_high[0]):.3g} dB, {np.degrees(after.phase[0]):.3g}°"
    (hertz, decibels), (_, degrees) = curve(gains, label), curve(phases, label)
    assert np.interp(0, -decibels, hertz) == pytest.approx(after.crossover[0] / (2 * np.pi), rel=1e-3)
    assert np.interp(0, -decibels, degrees) + 180 == pytest.approx(np.degrees(after.phase[0]), rel=1e-3)
    assert np.nanmin(curve(nichols, label)[1]) == pytest.approx(decibels.min())


def test_the_report_has_the_band_of_every_case_and_the_worst(cli):
    status, output = cli("mc", "study.toml", "--margins", "--controller=stiff", "--cases=40", "--out=out")
    assert status == 0, output
    results, page = jaxacs.open_results("out"), Path("out/report.html").read_text(encoding="utf-8")
    section = page[page.index('<section id="stability">') :].partition("</section>")[0]
    assert section.index("delay_margin") < section.index("phase_margin")
    assert "No case is unstable" in section
    assert "The bands are of all 40 cases" in section

    bands = json.loads(Path("out/traces.json").read_text())["controllers"]["stiff"]["nichols"]
    place = next(place for place, worst in enumerate(bands["worst"]) if "phase_margin" in worst["metrics"])
    assert bands["worst"][place]["case"] == results.cases.phase_margin.argmin()
    axes, study = bands["loops"][0]["axes"], jaxacs.load("study.toml")
    drawn = [np.interp(0, -np.array(axis["worst"][place]["gains"]), axis["worst"][place]["phases"]) for axis in axes]
    assert_allclose(min(drawn) + 180, np.degrees(results.cases.phase_margin.min()), atol=0.2)
    for case in (0, 39):
        gains, phases = on_the_chart(jaxacs.margins(jaxacs.case_of(study, case), "stiff").response[:, 1])
        places = np.array([(gains / DECIBELS + 1) / 2 * CELLS[0], (phases / 360 + 1) * CELLS[1]]).T[abs(gains) < 39]
        cells = np.transpose(np.unravel_index(axes[1]["cells"], CELLS)) + 0.5
        assert abs(places[:, None] - cells[None]).max(axis=2).min(axis=1).max() < 1
    assert len(axes[1]["cells"]) < 0.05 * np.prod(CELLS)
