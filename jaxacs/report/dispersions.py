"""Each dispersion in words: its nominal value, its distribution and what was drawn. It needs no scenario."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxacs.core.timing.dates import DATE
from jaxacs.report.drawn import ANGLE, ELEMENTS, MOMENTS, DrawnRange, drawn_range, principal_moments
from jaxacs.report.figures import MOST_NUMBERS, as_list, bracketed, customary_unit, figure_of
from jaxacs.report.indices import plugin_in_words
from jaxacs.report.quantities import Unit, display_unit
from jaxacs.studies.results import Results

_MOST_CHOICES = 12


class DispersionRow(NamedTuple):
    path: str
    nominal: str
    distribution: str
    drawn: str


class _Notation(NamedTuple):
    """The unit that a whole row shares, and enough significant digits to tell the ends of its range apart."""

    unit: Unit
    significant: int = 4

    @staticmethod
    def of(key: str, unit: str, low: np.ndarray, high: np.ndarray) -> "_Notation":
        sizes, widths = np.maximum(abs(low), abs(high)), high - low
        narrowness = np.max(sizes / np.where(widths > 1e-10 * sizes, widths, np.inf), initial=1)
        return _Notation(customary_unit(key, unit, sizes.max()), 4 + math.floor(math.log10(narrowness)))

    def bare(self, value: Any) -> str:
        return bracketed(value, self.unit, self.significant)

    def one(self, value: Any) -> str:
        return value if isinstance(value, str) else self.named(self.bare(value))

    def between(self, low: Any, high: Any) -> str:
        return self.named(self.ends(low, high))

    def ends(self, low: Any, high: Any) -> str:
        return " to ".join(dict.fromkeys((self.bare(low), self.bare(high))))

    def named(self, numbers: str) -> str:
        return f"{numbers} {display_unit(self.unit)[1]}".rstrip()


def dispersion_rows(results: Results) -> Iterator[DispersionRow]:
    """Results of earlier releases have only what was drawn."""
    for path, draw in results.summary["draws"].items():
        drawn = drawn_range(results, path)
        if isinstance(drawn, Counter):
            notation, range_ = _Notation(""), _some(f"{name} ×{drawn[name]:,}" for name in sorted(drawn))
        else:
            own = _Notation.of(path, "rad" if drawn.measure == ANGLE else draw["unit"], drawn.low, drawn.high)
            notation, range_ = _Notation("") if drawn.measure == ANGLE else own, _range(drawn, own, draw)
        if "distribution" in draw:
            yield DispersionRow(path, _nominal(draw, notation), _distribution(draw, notation), range_)
        else:
            yield DispersionRow(path, "not recorded", "not recorded", range_)


def _nominal(draw: Mapping[str, Any], notation: _Notation) -> str:
    if draw["form"] == "inertia":
        return f"{MOMENTS} {notation.one(principal_moments(np.reshape(draw['nominal'], (1, -1)))[0])}"
    return "not given" if draw["nominal"] is None else notation.one(draw["nominal"])


def _range(drawn: DrawnRange, notation: _Notation, draw: Mapping[str, Any]) -> str:
    if drawn.low.size > MOST_NUMBERS:
        return f"{notation.between(drawn.low.min(), drawn.high.max())}, over its {drawn.low.size:,} elements"
    each = list(map(notation.ends, drawn.low.ravel(), drawn.high.ravel()))
    words = notation.named(as_list(each) if drawn.low.ndim else each[0])
    if drawn.measure == ANGLE:
        return f"{words} from {'that attitude' if 'about' in (draw['distribution'] or {}) else 'nominal'}"
    return words if drawn.measure == ELEMENTS else f"{drawn.measure} {words}"


def _distribution(draw: Mapping[str, Any], notation: _Notation) -> str:
    match keys := draw["distribution"]:
        case None:
            return "as listed in cases_from"
        case {"type": "uniform" | "log_uniform" as kind, "low": low, "high": high}:
            return f"{kind.replace('_', '-')}, {notation.between(low, high)}"
        case {"type": "normal", "std": std}:
            mean = notation.one(keys["mean"]) if "mean" in keys else "nominal"
            spread = figure_of(std, "s") if draw["unit"] == DATE else notation.one(std)
            return f"normal, mean {mean}, σ {spread}{_truncation(draw, notation)}"
        case {"type": "relative", "percent": percent}:
            return f"uniform, nominal ± {bracketed(percent)} %{_truncation(draw, notation, np.divide(percent, 100))}"
        case {"type": "relative_normal", "percent": percent}:
            return f"normal, mean nominal, σ {bracketed(percent)} %{_truncation(draw, notation)}"
        case {"type": "inertia", "moments": share, "axes": tilt}:
            return f"uniform, each moment ± {bracketed(100 * share)} %, axes tilted by up to {figure_of(tilt, 'rad')}"
        case {"type": "uniform_rotation"}:
            return "uniform over all attitudes"
        case {"type": "tilt", "min_angle": least, "angle": most}:
            origin = f" from {bracketed(keys['about'])}" if "about" in keys else ""
            angles = _Notation(customary_unit("", "rad", most)).between(least, most)
            return f"tilted{origin} by {angles}, uniform in angle"
        case {"type": "random_direction"}:
            size = keys["magnitude"] if "magnitude" in keys else np.linalg.norm(draw["nominal"])
            kind = "uniform, " if "min_magnitude" in keys else ""
            return f"any direction, magnitude {kind}{notation.between(keys.get('min_magnitude', size), size)}"
        case {"type": "choice", "values": values}:
            if "weights" not in keys:
                return f"equally likely: {_some(map(notation.one, values))}"
            odds = 100 * np.divide(keys["weights"], sum(keys["weights"]))
            return _some(f"{notation.one(one)} ({bracketed(share)} %)" for one, share in zip(values, odds, strict=True))
    return plugin_in_words(keys)


def _truncation(draw: Mapping[str, Any], notation: _Notation, share: Any = None) -> str:
    """By its own ends and the value's bounds. Within a `share` of nominal, only by a bound that it can reach."""
    keys, limits = draw["distribution"], []
    for sign, key, bound, words in zip((-1, 1), ("low", "high"), draw["bounds"], ("below", "above"), strict=True):
        given = [end for end in (keys.get(key), bound) if end is not None]
        if not given:
            continue
        end = sign * np.minimum(sign * np.array(given[0]), sign * np.array(given[-1]))
        if share is None or np.any(sign * (end - draw["nominal"]) < share * np.abs(draw["nominal"])):
            limits.append(f"{words} {notation.one(end)}")
    return f", truncated {' and '.join(limits)}" if limits else ""


def _some(entries: Iterable[str]) -> str:
    listed = list(entries)
    rest = [f"… ({len(listed):,} in all)"] if len(listed) > _MOST_CHOICES else []
    return ", ".join(listed[:_MOST_CHOICES] + rest)
