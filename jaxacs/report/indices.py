"""What each index measures, about which axis and over what time, in words. It reads only summary.json."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxacs.report.figures import figure_of
from jaxacs.report.quantities import exactly, time_unit

_STATISTICS = {"max": "largest", "min": "least", "rms": "RMS", "final": "last value"}
_STATISTICS |= {"share_above": "share of time above", "settling_time": "settling time to within"}
_TARGET_UNITS = dict.fromkeys(("right_ascension", "declination", "latitude", "longitude"), "rad") | {"altitude": "m"}
_OF_AN_INTERVAL = {"type", "quantity", "unit", "start", "end", "mode", "after", "statistic", "threshold"}
_IN_WORDS = _OF_AN_INTERVAL | {"axis", "boresight", "window", "sliding", "separation"}
_IN_WORDS |= {"target", "relative_to", "column", "about", "signed"}


class IndexRow(NamedTuple):
    quantity: str
    axis: str = "–"
    window: str = "–"
    interval: str = "–"
    statistic: str = "–"


def index_row(index: Mapping[str, Any]) -> IndexRow:
    if not index.keys() >= {"quantity", "unit", "start", "end", "statistic"}:
        return IndexRow(plugin_in_words(index))
    return IndexRow(_quantity(index), _axis(index), _window(index), _interval(index), _statistic(index))


def plugin_in_words(keys: Mapping[str, Any]) -> str:
    """A model of which only the keys are known, and not their units."""
    given = ", ".join(f"{key} {_bare(value)}" for key, value in keys.items() if key != "type")
    return f"{keys['type']} ({given}; in SI units)" if given else keys["type"]


def _bare(value: Any) -> str:
    return plugin_in_words(value) if isinstance(value, Mapping) else str(value)


def _quantity(index: Mapping[str, Any]) -> str:
    if own := {key: value for key, value in index.items() if key not in _IN_WORDS}:
        return f"{index['quantity']}: {plugin_in_words({'type': index['type'], **own})}"
    if index.get("about"):
        return f"{index['quantity']} less {figure_of(index['about'], index['unit'])}"
    target = index.get("target", {})
    place = [f"{key} {figure_of(target[key], unit)}" for key, unit in _TARGET_UNITS.items() if key in target]
    return f"{index['quantity']} at {', '.join(place)}" if place else index["quantity"]


def _axis(index: Mapping[str, Any]) -> str:
    if "boresight" in index:
        return f"boresight {figure_of(index['boresight'], '')}"
    if "axis" in index:
        return f"about {figure_of(index['axis'], '')}"
    return "all axes" if "window" in index or index["type"] in ("ape", "ake", "rate") else "–"


def _window(index: Mapping[str, Any]) -> str:
    if "window" not in index:
        return "–"
    words = f"{_time(index['window'])}, {'sliding' if index.get('sliding') else 'back to back'}"
    return f"{words}; separation {_time(index['separation'])}" if "separation" in index else words


def _interval(index: Mapping[str, Any]) -> str:
    words = f"{_time(index['start'])} to {_time(index['end'])}"
    words += f", in mode {index['mode']}" if "mode" in index else ""
    return f"{words}, from {_time(index['after'])} after each entry" if index.get("after") else words


def _statistic(index: Mapping[str, Any]) -> str:
    words = _STATISTICS.get(index["statistic"]) or index["statistic"]
    return f"{words} {figure_of(index['threshold'], index['unit'])}" if "threshold" in index else words


def _time(seconds: float) -> str:
    """With every digit, and so in seconds unless a longer unit holds it as briefly."""
    return min(exactly(seconds, time_unit(seconds)), exactly(seconds, "s"), key=lambda words: words.index(" "))
