"""Telemetry to fit networks to, from one CSV file that no scenario names. A `trajectory.csv` is such a file."""

from os import PathLike
from pathlib import Path

from jaxacs.core.errors import InputError
from jaxacs.files.readers.telemetry import CsvLog
from jaxacs.simulation.scenario import Scenario
from jaxacs.studies.optimisation.recordings import Recording
from jaxacs.studies.telemetry import ATTITUDE, Telemetry, flights
from jaxacs.studies.telemetry.recordings import stretches_of


def read_telemetry(path: str | PathLike[str], scenario: Scenario) -> list[Recording]:
    """The unbroken stretches of a CSV file, for `train`.

    The file is read as one in `[telemetry]` is, but t = 0 is its earliest row, and it must hold the attitude.

    Args:
        path: The file.
        scenario: Its actuators turn the file's commands into torque.
    """
    try:
        found = flights(scenario, {"the file": Telemetry(file=CsvLog(Path(path)))}, epoch=None)
        if ATTITUDE[0] not in found[0]:
            raise InputError(f"it has no attitude; add {', '.join(ATTITUDE)}, or name the file in [telemetry]")
        recordings = [part for flight in found for part in stretches_of(scenario, flight)]
    except InputError as error:
        raise InputError(error.message.removeprefix(f"{Path(path)}: "), file=str(path)) from None
    start = min(recording.time[0] for recording in recordings)
    return [recording._replace(time=recording.time - start) for recording in recordings]
