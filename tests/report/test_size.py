"""report.html keeps to its size, and says what that cost."""

import base64
import io
import re
from pathlib import Path

import numpy as np
from PIL import Image

from jaxacs.cli import main
from jaxacs.report import gallery
from jaxacs.report.courses import Course, plot_courses
from tests.support import CAMPAIGN

OVER_TIME = re.compile(r"<figcaption>\s*(r\d+), (\w+): the worst case")


def test_forty_requirements_fit_in_3_mb_and_keep_the_plots_that_matter_most(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gallery, "embedded", lambda plot: "x" * 20_000)  # a little more than a real one
    limits = np.geomspace(0.1, 60, 40)
    stated = (
        f'r{n} = {{ metric = "final_error", limit = "{limit} deg", probability = 0.9 }}'
        for n, limit in enumerate(limits)
    )
    Path("study.toml").write_text(CAMPAIGN.partition("[requirements")[0] + "\n".join(["[requirements]", *stated]))
    assert main(["mc", "study.toml", "--cases=40", "--set=simulation.step_check=false", "--out=out"]) == 1
    page = Path("out/report.html")
    text = page.read_text(encoding="utf-8")
    assert 2_950_000 < page.stat().st_size <= 3_000_000
    assert "jaxacs report out --all-plots" in text
    assert text.count('alt="The exceedance curve') == 40

    drawn = OVER_TIME.findall(text)
    assert [name for name, controller in drawn if controller == "pd"] == [f"r{n}" for n in range(40)]
    stiff = [name for name, controller in drawn if controller == "stiff"]
    assert 0 < len(stiff) < 40 and stiff == [f"r{n}" for n in range(len(stiff))]
    assert text.count("Left out for size</a>: the worst case") == 40 - len(stiff)

    assert main(["report", "out", "--all-plots"]) == 0
    text = page.read_text(encoding="utf-8")
    assert (len(OVER_TIME.findall(text)), 'left-out"' in text) == (80, False)


def test_a_packed_plot_keeps_a_peak_of_one_stretch_in_its_palest_band():
    usual = np.random.default_rng(0).uniform(1, 2, 200)
    levels = {"low": usual / 4, "p5": usual / 2, "median_low": usual, "median_high": usual, "p95": 2 * usual}
    levels["high"] = np.where(np.arange(200) == 77, 10, 2.5 * usual)
    lanes = {"fault one case": np.where(np.arange(200) == 20, 1 / 128, 0), "outage": np.linspace(0, 1, 200)}
    plot = gallery.Plot((0,), plot_courses, ([Course("error", "", levels, 8)], lanes, np.arange(201), "#E69F00"))
    plot.draw(*plot.arguments, original := io.BytesIO())
    packed = base64.b64decode(gallery.embedded(plot).partition(",")[2])
    before, after = (np.array(Image.open(file).convert("RGB"), int) for file in (original, io.BytesIO(packed)))

    assert len(packed) < len(original.getvalue()) / 2
    assert (after[(before == 255).all(axis=2)] == 255).all()
    palest = 255 - round(0.12 * (255 - 32))  # a lane that holds in one case; the envelope is darker
    assert (after[before.min(axis=2) <= palest].min(axis=1) < 240).all()
