"""Sizing one parameter of a scenario: its least or its greatest value that passes."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.studies.campaign import sized
from jaxacs.studies.study import Study
from jaxacs.studies.sweep.flying import DesignFlights, Impossible, SweptDesign, Trade
from jaxacs.studies.sweep.grid import Parameter, ParameterLevel
from jaxacs.studies.sweep.search import PROOFS, ProofPlan, attempts, confidence_at, fine_grid
from jaxacs.studies.verdicts import Claim

# So far from the scenario's seed that no campaign which its user has flown is likely to have had it.
_SEED_STRIDE = 1_000_000
_DIGITS = 4
# Its proofs are held in memory.
_MAX_CASES = 100_000

Judge = Callable[[Study], Mapping[str, Any]]
"""Flies a scenario's whole campaign, and gives its summary."""


class Proof(NamedTuple):
    """A `design` with its `level`, and the `summary` of the campaign of fresh cases that judged it."""

    level: ParameterLevel
    design: SweptDesign
    summary: Mapping[str, Any]


class Sizing:
    """Once its `proofs` are made, it knows how many `flights` the search took, and which values were `impossible`."""

    def __init__(self, study: Study, parameter: Parameter, trade: Trade, is_least: bool) -> None:
        self._study, self._parameter, self._trade = study, parameter, trade
        self.flights, self.impossible = 0, dict[float, str]()
        self._claims = _claims_of(study, trade)
        self._given = {level.value: level for level in _numbers(parameter)}
        self._is_continuous = parameter.ends is not None and not parameter.shapes_the_loop
        # A tuning costs more than any number of screenings, so with one only the range's own values are tried.
        values = (
            fine_grid(min(self._given), max(self._given)) if self._is_continuous and not trade.retune else self._given
        )
        self.values = sorted({self.level(value).value for value in values}, reverse=not is_least)
        self._design = functools.lru_cache(maxsize=16)(self._design)
        self._ready = functools.lru_cache(maxsize=1)(self._ready)

    @property
    def grid_flights(self) -> int:
        """How many it would take to fly every case at every value."""
        return len(self.values) * self._study.monte_carlo.cases * len({controller for controller, _ in self._claims})

    def level(self, value: float) -> ParameterLevel:
        inside = min(self._given) < value < max(self._given)
        return self._parameter.at(value, _DIGITS) if inside and value not in self._given else self._given[value]

    def proofs(self, judge: Judge, tried: Callable[[float], None]) -> Iterator[Proof]:
        """Up to the first that passes. Each value is reported as it is `tried`."""
        made, doubted = list[Proof](), set[float]()

        def fly(value: float, number: int, cases: np.ndarray) -> dict[Hashable, np.ndarray] | None:
            tried(value)
            return None if value in doubted else self._shortfalls(value, number, cases)

        def prove(value: float, number: int) -> bool:
            design = self._design(value)
            summary = judge(_held_to(_on_cases(design.study, number), PROOFS[number]))
            made.append(Proof(self.level(value), design, summary))
            if any((scores["step_check"] or {}).get("doubted") for scores in summary["controllers"].values()):
                doubted.add(value)  # more cases would not mend that
            return summary["passed"]

        may_bisect = self._is_continuous and self._trade.retune
        for _ in attempts(self.values, fly, prove, self._claims, self._study.monte_carlo.cases, may_bisect):
            yield made[-1]

    def _shortfalls(self, value: float, number: int, cases: np.ndarray) -> dict[Hashable, np.ndarray] | None:
        try:
            flights = self._ready(value, number)
        except Impossible as refusal:
            self.impossible[value] = str(refusal)
            return None
        found: dict[Hashable, np.ndarray] = {}
        for controller, keys in itertools.groupby(self._claims, lambda key: key[0]):
            columns = flights.columns(controller, cases)
            found |= {key: flights.shortfalls(key[1], columns) for key in keys}
            self.flights += len(cases)
        return found

    def _design(self, value: float) -> SweptDesign:
        return self._trade.design(self._study, [self.level(value)])

    def _ready(self, value: float, number: int) -> DesignFlights:
        return self._trade.flights(_on_cases(self._design(value).study, number))


def _numbers(parameter: Parameter) -> list[ParameterLevel]:
    place = f'sweep."{parameter.name}"'
    if not parameter.is_a_size:
        raise InputError(
            "its values are not single sizes, so none is the least or the greatest; sweep it instead", place
        )
    if parameter.name.startswith("requirements.") and not parameter.name.endswith(".limit"):
        raise InputError("this changes what a pass means; size a number of the vehicle, or a limit", place)
    return parameter.levels


def _claims_of(study: Study, trade: Trade) -> dict[Any, Claim]:
    """By controller and requirement."""
    if study.monte_carlo.cases_from:
        found = "the chosen design is proven on fresh cases, and a file has none"
        raise InputError(f"{found}; draw them from [dispersions]", "monte_carlo.cases_from")
    if study.monte_carlo.cases > _MAX_CASES:
        found = f"found {study.monte_carlo.cases:,}, and sizing takes at most {_MAX_CASES:,}"
        raise InputError(f"{found}; give fewer, as its proof flies many more", "monte_carlo.cases")
    pairs = itertools.product(trade.controllers, study.requirements)
    claims = {(law, name): Claim.of(study.requirements[name].terms) for law, name in pairs if study.binds(name, law)}
    if not claims:
        raise InputError("none binds the controllers that fly, so every value would pass; add one", "requirements")
    for (_, name), claim in claims.items():
        if (needed := claim.cases_needed() or 0) > (cases := study.monte_carlo.cases):
            found = f"{cases:,} cases cannot prove it even if none fails, so no value would pass"
            raise InputError(f"{found}; give --cases {needed} or more", f"requirements.{name}")
    return claims


def _on_cases(design: Study, number: int) -> Study:
    """With its own cases for 0, and otherwise with those of that attempt at a proof, which are independent draws."""
    if not number:
        return design
    settings = design.monte_carlo
    fresh = sized(design, PROOFS[number].times * settings.cases, (settings.seed + number * _SEED_STRIDE) % 2**32)
    return fresh.set("monte_carlo.sampling", "random")


def _held_to(design: Study, plan: ProofPlan) -> Study:
    """With its share of each requirement's chance of a false pass."""
    for name, requirement in design.requirements.items():
        design = design.set(f"requirements.{name}.confidence", confidence_at(requirement.confidence, plan))
    return design
