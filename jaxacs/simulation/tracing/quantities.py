"""The quantity over time that stands behind each metric."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from jaxacs.core.extremes import maximum, minimum
from jaxacs.core.modelling.metric import Metric
from jaxacs.core.numerics import Scalar, total
from jaxacs.simulation.flight import FLOWN
from jaxacs.simulation.sample import Sample
from jaxacs.simulation.scenario import Scenario
from jaxacs.simulation.scoring.accumulators import Accumulator
from jaxacs.simulation.scoring.indices import IntervalIndex
from jaxacs.simulation.scoring.indices.statistics import Extremes
from jaxacs.simulation.scoring.metrics import declared_metrics, metrics_of

# Those that every flight has. No metric can have such a name, which would be taken for a path.
ERROR = "flight.error"
RATE = "flight.rate"
MOMENTUM = "flight.momentum"
_OF_THE_ERROR = {"final_error": "final", "max_error": "max", "settling_time": "settling_time"}


class Quantity(NamedTuple):
    """It is `read` from a sample and the metrics' totals, or else its `accumulator` ends in a `Span`.

    `statistic` is how its metric comes from it, with any `threshold`: in the words of an index, or `so_far`.
    """

    label: str
    unit: str
    statistic: str = "max"
    threshold: Any = None
    read: Callable[[Sample, Mapping[str, Any]], Scalar] | None = None
    accumulator: Accumulator | None = None


_ERROR = Quantity("error angle", "rad", read=lambda sample, _: sample.columns["error_angle"])


def quantities_of(scenario: Scenario, metrics: Iterable[str]) -> dict[str, Quantity]:
    """The error, the rate, any stored momentum, and the quantity of each of `metrics`, in a `Flight`'s scenario."""
    common = {ERROR: _ERROR, RATE: Quantity("body rate", "rad/s", read=lambda sample, _: sample.motion.rate.norm())}
    if (vehicle := scenario.vehicle).stores_momentum:
        only_wheels = not (scenario.has_cmgs or any(channel.momentum for channel in vehicle.actuators.values()))
        label = "wheel momentum" if only_wheels else "stored momentum"
        common[MOMENTUM] = Quantity(label, "N*m*s", read=lambda sample, _: sample.stored_momentum.norm())
    return common | {name: _behind(name, scenario) for name in metrics}


def _behind(name: str, scenario: Scenario) -> Quantity:
    index, simulation = scenario.indices.get(name), scenario.simulation
    if isinstance(index, IntervalIndex):
        extremes = Extremes("max", None, index.instants(simulation), index.spacing(simulation))
        return Quantity(
            *index.subject(scenario),
            index.statistic,
            index.threshold,
            accumulator=index.accumulated(scenario, extremes),
        )
    if name in _OF_THE_ERROR:
        band = simulation.settling_band if name == "settling_time" else None
        return _ERROR._replace(statistic=_OF_THE_ERROR[name], threshold=band)
    metric, columns = declared_metrics(scenario, FLOWN).get(name, (None, []))
    if metric and metric.reduction != "integral" and metric.unless is None:
        statistic = {"peak": "max", "least": "min"}.get(metric.reduction, metric.reduction)
        label = metric.column.replace("_", " ")
        return Quantity(label, metric.unit, statistic, read=functools.partial(_combined, metric, columns))
    accumulator = metrics_of(scenario, FLOWN)[name]
    if column := accumulator.peak_of:
        return Quantity(column.replace("_", " "), accumulator.unit, read=lambda sample, _: sample.columns[column])
    meanwhile = accumulator.meanwhile or (lambda so_far, _: accumulator.finish(so_far))
    return Quantity(
        f"{name} so far", accumulator.unit, "so_far", read=lambda sample, totals: meanwhile(totals[name], sample)
    )


def _combined(metric: Metric, columns: list[str], sample: Sample, _: Any) -> Scalar:
    values = [sample.columns[column] for column in columns]
    if metric.reduction == "peak":
        return functools.reduce(maximum, map(abs, values))
    return functools.reduce(minimum, values) if metric.reduction == "least" else total(values, 0.0)
