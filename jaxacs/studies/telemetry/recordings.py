"""`[telemetry]` as the recordings that networks are fitted to."""

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.studies.optimisation.recordings import Recording
from jaxacs.studies.study import Study
from jaxacs.studies.telemetry import ATTITUDE, RATE, REFERENCE, REFERENCE_RATE, TORQUE, Recorded, recorded
from jaxacs.studies.telemetry.attitudes import attitudes_at
from jaxacs.studies.telemetry.series import GAP


def recordings_of(study: Study) -> tuple[list[Recording], list[str]]:
    """The unbroken stretches, at the times of the rates, and warnings about what they lack."""
    found = recorded(study)
    time = np.unique(np.concatenate([found[name].time for name in RATE]))
    rate, lacks = _stacked(found, RATE, time), []
    torque, sources = _torque(study, found, time, rate)
    if ATTITUDE[0] in found:
        columns = [attitudes_at(found, time), rate, torque]
        sources.append(ATTITUDE[0])
    else:
        level = np.tile([1.0, 0, 0, 0], (len(time), 1))
        columns = [level, rate, torque, level, 0 * rate]
        lacks.append("the telemetry has no attitude, so the networks were fitted as if its error were always zero")
    if ATTITUDE[0] in found and REFERENCE[0] in found:
        moving = _stacked(found, REFERENCE_RATE, time) if REFERENCE_RATE[0] in found else 0 * rate
        columns += [attitudes_at(found, time, REFERENCE), moving]
        sources.append(REFERENCE[0])

    wheels = [name for name in study.actuators if f"{name}.speed" in found]
    sources += [f"{name}.speed" for name in wheels]

    joined = np.diff(time) <= GAP * np.median(np.diff(time))
    for name in sources:
        # A spike that was taken out leaves a gap that is known well enough; a command that was lost does not.
        gap = GAP if name in TORQUE or name.endswith(".command") else GAP + 1
        joined &= found[name].covers(time[:-1], gap) & found[name].covers(time[1:], gap)
    whole = Recording(time, *columns, wheel_speeds={name: found[f"{name}.speed"].at(time) for name in wheels})
    return whole.split(np.flatnonzero(~joined) + 1), lacks


def _stacked(found: Recorded, names: tuple[str, ...], time: np.ndarray) -> np.ndarray:
    return np.transpose([found[name].at(time) for name in names])


def _torque(study: Study, found: Recorded, time: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """From each row to the next, and the quantities it is from. A wheel's speed stands in for its command."""
    torque, sources = np.zeros_like(rate), []
    if TORQUE[0] in found:
        torque[:-1] = np.transpose([found[name].mean_between(time) for name in TORQUE])
        return torque, list(TORQUE)
    if study.has_cmgs or not study.vehicle.torquers:
        raise InputError(f"no file gives the commanded torque; add {', '.join(TORQUE)}", "telemetry")
    for name, effect in study.vehicle.torquers.items():
        if (source := f"{name}.command") in found:
            command = found[source].mean_between(time)
        elif (source := f"{name}.speed") in found:
            inertial_speed = found[source].at(time) + rate @ study.nominal(f"actuators.{name}.axis")
            command = study.nominal(f"actuators.{name}.inertia") * np.diff(inertial_speed) / np.diff(time)
        else:
            choices = [f"{name}.command", *[f"{name}.speed"] * (study.actuators[name].type == "wheel")]
            raise InputError(f"no file gives {' or '.join(choices)}; add it, or {', '.join(TORQUE)}", "telemetry")
        torque[:-1] += np.outer(command, effect.to_array())
        sources.append(source)
    return torque, sources
