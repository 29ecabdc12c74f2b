"""What a user's own model is written with."""

from jaxacs.core.clock import Clock
from jaxacs.core.fields import number, setting
from jaxacs.core.forms import DIRECTION, LIST, MATRIX, PER_AXIS, QUATERNION, SCALAR, VECTOR
from jaxacs.core.metric import Metric
from jaxacs.core.numerics import safe_sqrt, signed_power, straight_through
from jaxacs.core.records import Delivery, Demand, Observation, Vehicle
from jaxacs.core.rotations import Quaternion
from jaxacs.core.signals import Signal
from jaxacs.core.vectors import Mat3, Vec3
from jaxacs.flight.controllers import Controller
from jaxacs.flight.guidance import Reference
from jaxacs.flight.networks import Learner
from jaxacs.truth.disturbances import Disturbance

__all__ = [
    "DIRECTION",
    "LIST",
    "MATRIX",
    "PER_AXIS",
    "QUATERNION",
    "SCALAR",
    "VECTOR",
    "Clock",
    "Controller",
    "Delivery",
    "Demand",
    "Disturbance",
    "Learner",
    "Mat3",
    "Metric",
    "Observation",
    "Quaternion",
    "Reference",
    "Signal",
    "Vec3",
    "Vehicle",
    "number",
    "safe_sqrt",
    "setting",
    "signed_power",
    "straight_through",
]
