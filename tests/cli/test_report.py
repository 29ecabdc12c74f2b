"""report.html, as a browser sees it."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import jaxacs
from tests.cli.browser import as_seen
from tests.support import CAMPAIGN

HOSTILE = "<img src=x onerror=alert(1)> $\\bad$ & co, with_a_name_that_is_long_and_has_nowhere_to_break"
SCREEN, A4 = 1200, 680  # the paper's 210 mm, less the page's margins
PROBE = """
  const all = selector => [...document.querySelectorAll(selector)], text = id => document.getElementById(id).innerText;
  const folded = all("details:not([open])").map(details => details.id);
  all("details").forEach(details => details.open = true);
  const lines = cell => {
    const range = document.createRange();
    range.selectNodeContents(cell.firstChild);
    return new Set([...range.getClientRects()].map(box => box.top)).size;
  };
  return {
    folded,
    sections: all("section").map(section => section.id),
    pictures: all("img").map(image => image.naturalWidth),
    fetched: performance.getEntriesByType("resource").length,
    cut: all("body *").filter(one => one.getBoundingClientRect().right > innerWidth + 0.5
      || getComputedStyle(one).display == "block" && one.scrollWidth > one.clientWidth + 1)
      .map(one => one.outerHTML.slice(0, 80)),
    broken: all("td:not(.text)").filter(cell => cell.firstChild && lines(cell) > 1).map(cell => cell.innerText),
    compliance: text("compliance"),
    requirement: text("requirement-1"),
    replay: document.querySelector("#requirement-1 code").innerText,
  };
"""


@pytest.mark.slow
def test_the_page_fits_a_screen_and_a4_keeps_names_as_text_and_replays_its_worst_case(cli):
    named = CAMPAIGN.replace("controllers.pd", f"controllers.'{HOSTILE}'")
    Path("study.toml").write_text(named.replace('"5 deg"\nprob', '"18000.5 arcsec"\nprob'))
    status, output = cli("mc", "study.toml", "--out", "my results")
    assert (status, "≤ 18000.5 arcsec" in output, "final_error (arcsec)" in output) == (0, True, True)
    page = Path("my results/report.html")
    written = page.read_bytes()
    page.unlink()
    assert cli("report", "my results")[0] == 0
    assert page.read_bytes() == written

    errors = np.degrees(jaxacs.open_results("my results").column("final_error", "stiff")) * 3600
    reached = np.sort(errors)[179]
    for seen in as_seen(page, PROBE, SCREEN, A4):
        assert seen["sections"] == [
            "compliance",
            "vehicle",
            "assumptions",
            "requirement-1",
            "flight",
            "appendix",
            "scenario",
        ]
        assert (seen["cut"], seen["broken"], seen["fetched"]) == ([], [], 0)
        assert (len(seen["pictures"]), min(seen["pictures"]) > 1000) == (6, True)
        assert {"statistics", "distributions", "drivers"} < set(seen["folded"])
        for phrase in (
            HOSTILE,
            "Every requirement is met",
            f"{reached:,.0f} arcsec",
            f"+{18000.5 - reached:,.0f} arcsec",
        ):
            assert phrase in seen["compliance"]
        assert re.search(r"Driven by.*faults.loss.effectiveness", seen["requirement"])

    assert cli(*shlex.split(seen["replay"])[1:], "--controller", "stiff", "--out", "again")[0] == 0
    again = json.loads(Path("again/summary.json").read_text())["controllers"]["stiff"]
    assert np.degrees(again["metrics"]["final_error"]) * 3600 == pytest.approx(errors.max(), rel=1e-10)


def test_two_campaigns_are_compared_case_by_case(cli):
    common = ("mc", "study.toml", "--no-report", "--controller", "stiff", "--set", "requirements.pointing.limit=1 deg")
    cli(*common, "--out", "before")
    cli(*common, "--set", "controllers.stiff.kp=44", "--cases", 150, "--out", "after")
    assert cli("report", "after", "--against", "before")[0] == 0
    page = Path("after/report.html").read_text(encoding="utf-8")
    was, now = (
        jaxacs.open_results(folder).column("final_error", "stiff")[:150] > np.radians(1)
        for folder in ("before", "after")
    )
    mended, broken = map(int, re.findall(r'<td rowspan="2">(\d+)', page))
    assert (mended, broken) == ((was & ~now).sum(), (now & ~was).sum()) != (0, 0)
    assert "The draws are the same in both" in page and "+kp = 44" in page
    assert "a peak between those instants is not seen" in page

    cli(*common, "--seed", 1, "--out", "other")
    status, output = cli("report", "after", "--against", "other")
    assert (status, "--against: its seed is 1" in output) == (2, True)


def test_a_report_is_written_even_if_every_case_diverges(cli):
    status, output = cli("mc", "study.toml", "--cases", 1, "--set", "initial.rate=[100, 0, 0]", "--out", "out")
    assert (status, "diverged" in output) == (1, True)
    assert "Not every requirement is proven" in Path("out/report.html").read_text()
    assert json.loads(Path("out/summary.json").read_text())["controllers"]["pd"]["metrics"]["itae"]["diverged"] == 1
