"""Each command has a function, whose result saves the very files that the command writes."""

import contextlib
import inspect
import json
import re
import shutil
from multiprocessing.reduction import ForkingPickler
from pathlib import Path

import pytest
import safetensors.numpy

import jaxacs
from jaxacs.cli import main
from tests.support import contents

RELEASED = Path(__file__).parents[1] / "released"
TUNE = """
[tune]
controller = "pd"
steps = 2
cases = 4
held_out = 8
cost = { itae = 1 }
parameters = { kp = { low = 1, high = 40 } }
"""
TELEMETRY = {"telemetry.log.file": "log.csv", "simulation.duration": 6}
# The function and its keywords; the command and its options; and what both change in the scenario.
STUDIES = {
    "sim": ({"controllers": "pd", "case": 2, "ephemeris": "aem"}, "sim --controller=pd --case=2 --ephemeris=aem", {}),
    "tune": ({}, "tune", {}),
    "train": ({}, "train", {}),
    "worst_case": ({"metric": "itae", "starts": 2, "steps": 2}, "worst-case --metric=itae --starts=2 --steps=2", {}),
    "rare": ({"runs": 50_000, "tolerance": 0.9}, "rare --runs=50000 --tolerance=0.9", {}),
    "sweep": ({"controllers": "pd"}, "sweep --controller=pd", {"sweep.controllers.pd.kp": [2, 4]}),
    "budget": ({"metric": "itae", "controllers": "pd"}, "budget --metric=itae --controller=pd", {}),
    "identify": ({}, "identify", TELEMETRY),
    "stability": ({"controllers": "pd"}, "margins --controller=pd", {}),
    "synthesise": ({"controllers": "hinf"}, "synth --controller=hinf", {}),
    "generate_code": ({}, "codegen", {}),
}
# They serve only to resume a run, or hold the time or the folder at which they were written.
APART = re.compile(r"progress|search\.json|sweep\.json|report\.html|checkpoint|\.jaxacs|summary\.json|\.aem")


def written(folder):
    files = {path.relative_to(folder).as_posix(): content for path, content in contents(folder).items()}
    return {name: comparable(name, content) for name, content in files.items() if not APART.search(name)}


def comparable(name, content):
    """safetensors writes its header in no fixed order."""
    if not name.endswith(".safetensors"):
        return content
    return {key: array.tobytes() for key, array in safetensors.numpy.load(content).items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_result_saves_what_its_command_writes_and_shows_what_it_prints(name, capsys):
    keywords, command, changes = STUDIES[name]
    text = (RELEASED / "study.toml").read_text(encoding="utf-8").replace('"30 deg"', '"12 deg"')
    Path("study.toml").write_text(text + TUNE)
    shutil.copy(RELEASED / "56122d0" / "log.csv", ".")
    changes = changes | {"simulation.step_check": False}
    settings = [f"--set={path}={json.dumps(value)}" for path, value in changes.items()]
    assert main([*command.split(), "study.toml", *settings, "--out=command"]) == 0
    printed = capsys.readouterr().out

    result = getattr(jaxacs, name)(jaxacs.load("study.toml", changes), **keywords)
    result.save("function")
    assert written("function") == written("command") != {}
    by_command, saved = (json.loads(Path(out, "summary.json").read_text()) for out in ("command", "function"))
    assert result.summary == saved == by_command | {key: saved[key] for key in ("seconds", "timing") if key in saved}
    result.show()
    assert printed.startswith(shown := capsys.readouterr().out) and shown.count("\n") > 5
    assert len(repr(result)) < 120
    assert ForkingPickler.dumps(result), "a pool of processes could not return it"
    with pytest.raises(jaxacs.InputError, match="already holds results"):
        result.save("function")


def test_check_explains_a_scenario_as_it_now_is(capsys):
    assert main(["check", "study.toml", "--set=controllers.pd.kp=9"]) == 0
    explanation = jaxacs.check(jaxacs.load("study.toml").set("controllers.pd.kp", 9))
    assert capsys.readouterr().out == f"study.toml is valid.\n\n{explanation}\n"


def test_what_is_no_scenario_or_no_case_is_refused():
    with pytest.raises(jaxacs.InputError, match=r"found a str; give what `jaxacs\.load` returns"):
        jaxacs.campaign("study.toml")
    for case in (-1, 1.5):
        with pytest.raises(jaxacs.InputError, match=r"case: found .*; give the whole number"):
            jaxacs.sim(jaxacs.load("study.toml"), case=case)


def test_the_scenarios_own_file_is_safe_from_another_working_folder(monkeypatch):
    Path("run").mkdir()
    monkeypatch.chdir("run")
    jaxacs.campaign(jaxacs.load("../study.toml"), cases=2, report=False, out=".")
    text, loaded = Path("scenario.toml").read_text(), jaxacs.load("scenario.toml")
    monkeypatch.chdir("..")
    with contextlib.suppress(jaxacs.InputError):
        jaxacs.sim(loaded, out="run", force=True)
    assert Path("run/scenario.toml").read_text() == text


def test_a_scenario_and_a_trajectory_have_a_short_repr():
    flight = jaxacs.simulate(jaxacs.load("study.toml"))
    assert repr(flight) == f"<Trajectory of pd: 101 samples of {len(flight.columns)} columns>"
    expected = "10 s; controllers pd, stiff; 3 actuators; 1 sensor; 1 fault; 3 dispersions; 1 requirement"
    assert repr(jaxacs.load("study.toml")) == f"<Scenario study.toml: {expected}>"


@pytest.mark.parametrize("name", jaxacs.__all__)
def test_a_public_name_is_typed_and_documents_its_arguments(name):
    public = getattr(jaxacs, name)
    assert f"import {name} as {name}\n" in Path(jaxacs.__file__).read_text(encoding="utf-8")
    if inspect.isfunction(public):
        for argument, parameter in inspect.signature(public).parameters.items():
            assert re.search(rf"^ +{argument}: \S", public.__doc__, re.MULTILINE), argument
            assert parameter.annotation is not parameter.empty
