"""What a user's own model is written with."""

from jaxacs.core.extremes import clip, maximum, minimum
from jaxacs.core.geometry.rotations import Quaternion
from jaxacs.core.geometry.vectors import Mat3, Vec3
from jaxacs.core.modelling.columns import Column
from jaxacs.core.modelling.fields import number, setting
from jaxacs.core.modelling.forms import DIRECTION, LIST, MATRIX, PER_AXIS, QUATERNION, SCALAR, VECTOR
from jaxacs.core.modelling.metric import Metric
from jaxacs.core.numerics import safe_sqrt, signed_power, straight_through
from jaxacs.core.records import (
    Channel,
    Delivery,
    Demand,
    Diagnosis,
    Estimate,
    Measurement,
    Observation,
    Readings,
    Vehicle,
)
from jaxacs.core.timing.clock import Clock
from jaxacs.core.timing.signals import Signal
from jaxacs.flight.allocation import Allocator
from jaxacs.flight.auxiliaries import Auxiliary
from jaxacs.flight.controllers import Controller
from jaxacs.flight.estimators import Estimator
from jaxacs.flight.guidance import Reference
from jaxacs.flight.monitors import Monitor
from jaxacs.flight.networks import Learner
from jaxacs.truth.actuators import Actuator
from jaxacs.truth.actuators.momentum_device import MomentumDevice
from jaxacs.truth.disturbances import Disturbance, DynamicDisturbance
from jaxacs.truth.faults import ActuatorFault, Fault
from jaxacs.truth.faults.sensor import SensorFault
from jaxacs.truth.sensors import Sensor

__all__ = [
    "DIRECTION",
    "LIST",
    "MATRIX",
    "PER_AXIS",
    "QUATERNION",
    "SCALAR",
    "VECTOR",
    "Actuator",
    "ActuatorFault",
    "Allocator",
    "Auxiliary",
    "Channel",
    "Clock",
    "Column",
    "Controller",
    "Delivery",
    "Demand",
    "Diagnosis",
    "Disturbance",
    "DynamicDisturbance",
    "Estimate",
    "Estimator",
    "Fault",
    "Learner",
    "Mat3",
    "Measurement",
    "Metric",
    "MomentumDevice",
    "Monitor",
    "Observation",
    "Quaternion",
    "Readings",
    "Reference",
    "Sensor",
    "SensorFault",
    "Signal",
    "Vec3",
    "Vehicle",
    "clip",
    "maximum",
    "minimum",
    "number",
    "safe_sqrt",
    "setting",
    "signed_power",
    "straight_through",
]
