"""Columns for training a network, which a trajectory has only if they are asked for by name."""

from dataclasses import replace

from jaxacs.core.geometry.vectors import Vec3
from jaxacs.core.modelling.columns import Column, components
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Estimate
from jaxacs.simulation.loop import Loop, LoopState
from jaxacs.simulation.sample import Sample

_QUANTITIES = {
    "observed_q": Column("The attitude that the controller is told."),
    "observed_w": Column("The body rate that it is told.", "rad/s"),
    "observed_error_q": Column("The attitude's error that it is told, the short way round."),
    "observed_error_w": Column("The rate's error that it is told.", "rad/s"),
    "observed_momentum_": Column("The stored momentum that it is told.", "N*m*s"),
    "torque_": Column("Its torque over the coming period, as far as that was allocated.", "N*m"),
    "unknown_torque_": Column("The true torque then that the nominal vehicle does not explain.", "N*m"),
}
ON_REQUEST = {
    stem + axis: column for stem, column in _QUANTITIES.items() for axis in ("wxyz" if stem.endswith("q") else "xyz")
}


def on_request(loop: Loop, sample: Sample) -> dict[str, Scalar]:
    observation, allocation = sample.observation, sample.outputs.allocation
    columns = (
        components("observed_q{}", observation.estimate.attitude)
        | components("observed_w{}", observation.estimate.rate)
        | components("observed_error_q{}", observation.error.attitude.shortest())
        | components("observed_error_w{}", observation.error.rate)
        | components("observed_momentum_{}", observation.stored_momentum)
    )
    if allocation is not None:
        unknown = _explaining_torque(loop, sample) - allocation.sent
        columns |= components("torque_{}", allocation.sent) | components("unknown_torque_{}", unknown)
    return columns


def _explaining_torque(loop: Loop, sample: Sample) -> Vec3:
    """The mean torque that would have given the nominal vehicle this period's true change of rate."""
    inertia = loop.vehicle.inertia

    def gyroscopic(state: LoopState) -> Vec3:
        attitude, rate, _ = state.motion
        true = Estimate(attitude, rate, loop.actuation.telemetry(state.actuation, state.motion))
        # That of any CMGs is the steering law's to supply, and so is within the torque that was sent.
        return rate.cross(inertia @ rate + replace(sample.observation, estimate=true).momentum_besides_cmgs)

    change = inertia @ (sample.after.motion.rate - sample.motion.rate) / sample.clock.period
    return change + (gyroscopic(sample.state) + gyroscopic(sample.after)) / 2
