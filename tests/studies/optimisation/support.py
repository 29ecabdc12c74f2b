"""One small study for every test of tuning, training and the worst case, so that each loop compiles once."""

from experiments._script import FAULTY_SLEW
from jaxacs.files.scenario.source import Source

WIDTH = 16
SMALL = {
    "controllers.pd.kp": 4,
    "controllers.pd.kd": 8,
    "tune.cases": WIDTH,
    "tune.held_out": 128,
    "tune.steps": 40,
    "train.cases": WIDTH,
    "train.held_out": 128,
    "train.steps": 5,
}


def source(changes=None):
    return Source.open(FAULTY_SLEW).changed(SMALL).changed(changes or {})


def study(changes=None):
    return source(changes).study
