"""Warnings of errors in a scenario that its filter does not model, and of figures that its start would spoil."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from jaxacs.core.modelling.hints import AnyScenario

_SPOILT_BY_THE_START = ("max", "mean", "rms")


def blind_spots(mekf: Any, scenario: AnyScenario) -> Iterator[str]:
    for name, sheet in scenario.vehicle.sensors.items():
        if mekf.is_guarded:
            for error, remedy in _unmodelled(mekf, scenario, name):
                yield f"it does not allow for {error}, so it may drop a sound sensor or restart; {remedy}"
        elif sheet.lasting is not None:
            yield (
                f"it takes the error of {name!r} to be new in each reading, so it will be surer than it should be; "
                "set estimator.gate = 5, and it estimates that error"
            )
    indices: Mapping[str, Any] = scenario.indices
    for name, index in indices.items():
        whole = index.judges_knowledge and not index.start and index.mode is None
        if whole and mekf.start == "cold" and index.statistic in _SPOILT_BY_THE_START:
            remedy = "give it a `start` or a `mode`"
            yield f"indices.{name} counts the time before the first fix, when the error may be any; {remedy}"


def _unmodelled(mekf: Any, scenario: AnyScenario, name: str) -> Iterator[tuple[str, str]]:
    """Each error of one sensor, with its remedy."""
    sensor, varied = scenario.sensors[name], scenario.varied()

    def has(field: str) -> bool:
        return getattr(sensor, field, None) is not None or f"sensors.{name}.{field}" in varied

    if sensor.quantity == "rate" and mekf.gyro_scale_error is None and (has("scale_error") or has("misalignment")):
        yield f"the scale error or misalignment of {name!r}", "give estimator.gyro_scale_error"
    if sensor.quantity == "magnetic_field":
        cover = f"raise sensors.{name}.noise to cover it, and give the real noise under [truth]"
        if mekf.magnetometer_bias is None and has("bias"):
            yield f"the bias of {name!r}", "give estimator.magnetometer_bias"
        if f"sensors.{name}.noise" not in varied:
            if getattr(sensor, "torquers", None):
                yield f"the torquers' field at {name!r}", cover
            if scenario.navigation.field_degree is not None:
                yield "the error of the onboard model of the field", cover
