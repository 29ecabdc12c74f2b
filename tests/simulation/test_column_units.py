"""Every column and metric has its unit, so that a limit on it can be written as its datasheet does."""

import math
import re

import pytest

import jaxacs
from jaxacs.models import Column, Controller, Demand
from jaxacs.simulation.columns import Columns, column_names, column_unit
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.scoring.metrics import metrics_of
from tests.support import scenario

# Quaternions, directions, flags, counts and ratios. The k of `vsc` is a plain number in its law.
PLAIN_COLUMNS = re.compile(
    r"(reference_)?q[wxyz]|.*\.(attitude_[wxyz]|(sun|nadir)_direction_[xyz]|cell_\d+|fresh|nees|lost|\w+_rejected|"
    r"restarts|mode|alarm|residual|isolated|suspect|effectiveness|firings|singularity_measure|g_[xyz]|k)"
)
PLAIN_METRICS = {"singularity_measure", "mean_nees", "filter_restarts", "false_alarms", "firings"}
PLAIN_METRICS |= {"mode_changes", "detection_time.faults"}
WHEEL = '[actuators.w]\ntype = "wheel"\naxis = [1, 0, 0]\ninertia = 0.01\ntachometer_noise = 0.1\n'


@pytest.mark.parametrize(
    "name", ["agile-cmg", "cubesat-first-day", "flexible-qntsmc", "imager", "neural-smc-1", "saturated-vsc"]
)
def test_only_plain_numbers_have_no_unit(name):
    study = jaxacs.load(name)
    one_of_each = {law.type: key for key, law in study.controllers.items()}.values()
    columns = {column for key in one_of_each for column in column_names(Flight.of(study, key))}
    assert {one for one in columns if not column_unit(study, one)} == set(filter(PLAIN_COLUMNS.fullmatch, columns))
    assert [one for one in columns if not Columns(study).declared(one)] == []
    assert {metric for metric, accumulator in metrics_of(study).items() if not accumulator.unit} <= PLAIN_METRICS


@pytest.mark.parametrize(
    ("column", "limit", "in_si"),
    [
        ("w.measured_speed", "3000 rpm", 100 * math.pi),
        ("wheels.w.offset", "2 mNm", 2e-3),
        ("controller.pitch", "90 deg", math.pi / 2),
    ],
)
def test_a_limit_and_a_threshold_take_the_columns_unit(column, limit, in_si):
    changes = {"monitors.wheels.type": "wheel", "controllers.pd.type": "euler_pd"}
    changes |= {"indices.own": {"type": "column", "column": column, "about": limit}}
    study = scenario(WHEEL, changes | {"requirements.bound": {"metric": "own", "limit": limit}})
    assert [study.get("requirements.bound.limit"), study.get("indices.own.about")] == pytest.approx([in_si] * 2)


class Lagging(Controller):
    type = "test_lagging_columns"

    def step(self, state, observation):
        return state, Demand(-observation.error.rate)

    def columns(self, state, observation):
        return dict.fromkeys(("lag_x", "roll", "pitch", "other"), observation.error.rate.x)

    def describe_columns(self, scenario):
        return {"lag": Column("Behind.", "rad/s"), "roll": Column("Not an angle here.", "m")}


def test_a_plugins_declaration_comes_before_what_its_columns_name_once_meant():
    study = scenario(changes={"controllers.pd": {"type": Lagging.type}})
    units = {name: column_unit(study, f"controller.{name}") for name in ("lag_x", "roll", "pitch", "other")}
    assert units == {"lag_x": "rad/s", "roll": "m", "pitch": "rad", "other": ""}
    assert column_unit(scenario(), "controller.pitch") == ""
