"""The designs of a sweep: each is the scenario with one value of every swept parameter."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, located, shown
from jaxacs.core.modelling.forms import as_array
from jaxacs.core.modelling.metric import Display
from jaxacs.core.timing.dates import DATE
from jaxacs.simulation.description import NOMINAL, TRUTH
from jaxacs.studies.distributions.elementwise import Normal
from jaxacs.studies.study import Study
from jaxacs.studies.sweep.table import Swept
from jaxacs.studies.warning_checks import overriders

_TUNING = "tune."


class ParameterLevel(NamedTuple):
    """One `value` of a parameter, in SI or as a name, and as it is `written` in a file.

    By path, it makes the scenario have what is `held`, and would make these `changes` to its file.
    """

    value: Any
    written: Any
    held: Mapping[str, Any]
    changes: Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """An entry of `[sweep]`. Its `paths` move together, and its numbers are shown in `unit`.

    `read` takes a value as a file gives it, and `at` a number in SI, which it rounds to so many digits.
    """

    name: str
    swept: Swept
    paths: tuple[str, ...]
    unit: Display | str
    shapes_the_loop: bool
    read: Callable[[Any], ParameterLevel]
    at: Callable[[Any, int], ParameterLevel]

    @functools.cached_property
    def ends(self) -> tuple[ParameterLevel, ParameterLevel] | None:
        """Those of its range, if it has one."""
        return None if self.swept.values else (self.read(self.swept.low), self.read(self.swept.high))

    @functools.cached_property
    def levels(self) -> list[ParameterLevel]:
        if self.ends is None:
            return [self.read(value) for value in self.swept.values]
        (low, high), spaced = self.ends, np.geomspace if self.swept.scale == "log" else np.linspace
        between = (self.at(value, 12) for value in spaced(low.value, high.value, self.swept.size)[1:-1])
        return without_repeats([low, *between, high])

    @property
    def is_a_size(self) -> bool:
        """Whether each value is one number, and no date."""
        return self.unit != DATE and all(type(level.value) in (int, float) for level in self.levels)


@dataclass(frozen=True)
class Grid:
    """Every combination of the levels. Designs are numbered from 0, and the last parameter changes fastest."""

    study: Study
    parameters: Sequence[Parameter]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(parameter.levels) for parameter in self.parameters)

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def needs_retuning(self) -> bool:
        """Whether it sweeps the `[tune]` table, which would otherwise change nothing."""
        return any(parameter.name.startswith(_TUNING) for parameter in self.parameters)

    def levels(self, number: int) -> list[ParameterLevel]:
        places = np.unravel_index(number, self.shape)
        return [parameter.levels[place] for parameter, place in zip(self.parameters, places, strict=True)]

    def design(self, number: int) -> Study:
        return design_of(self.study, self.levels(number))


def design_of(study: Study, levels: Sequence[ParameterLevel]) -> Study:
    return study.with_held(outermost_first(level.held for level in levels))


def outermost_first(tables: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Their values by path, so that a whole table is put in before any value within it."""
    merged = {path: value for table in tables for path, value in table.items()}
    return {path: merged[path] for path in sorted(merged, key=lambda path: path.count("."))}


def without_repeats(levels: Sequence[ParameterLevel]) -> list[ParameterLevel]:
    """Rounding can make neighbours of a range equal, as it does whole numbers."""
    return list({repr(level.value): level for level in levels}.values())


def require_flown(study: Study, parameter: Parameter) -> None:
    """Refuse a parameter that the vehicle would not follow, as its curves would then show only the software's error."""
    level = (parameter.ends or parameter.levels)[0]
    with located(f'sweep."{parameter.name}"'):
        for path in parameter.paths:
            if not path.startswith(NOMINAL):
                _require_following(study, path, level)
                _require_within_bounds(study, path.removeprefix(TRUTH), parameter)


def _require_following(study: Study, path: str, level: ParameterLevel) -> None:
    for inner, origin in overriders(study.with_held(level.held, check=False), path):
        if origin.startswith(TRUTH):
            remedy = f'sweep "{origin}" for the vehicle alone, or remove that'
        elif study.monte_carlo.cases_from:
            remedy = "remove that column"
        else:
            remedy = 'draw about the nominal value, as the types "relative" and "normal" with no mean do'
        found = f"the vehicle takes {inner} from {origin}, which does not follow the swept value"
        raise InputError(f'{found}; {remedy}. To change only what the software believes, sweep "{NOMINAL}{inner}"')


def _require_within_bounds(study: Study, path: str, parameter: Parameter) -> None:
    """A normal dispersion follows the value only as far as its own bounds."""
    spread = study.dispersions.get(path)
    if not isinstance(spread, Normal) or study.monte_carlo.cases_from:
        return
    low, high = -np.inf if spread.low is None else spread.low, np.inf if spread.high is None else spread.high
    for level in parameter.ends or parameter.levels:
        value = as_array(next(iter(level.held.values())))
        if np.any((value < low) | (value > high)):
            found = f'found {shown(level.written)}, but dispersions."{path}" keeps every draw within its own bounds'
            raise InputError(f"{found}, which do not follow; widen or remove them")
