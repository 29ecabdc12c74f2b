"""`identify`: the stages of the fit, and what it found."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxacs.core.errors import InputError, RunError
from jaxacs.core.modelling.model import assign, find
from jaxacs.engine import Engine
from jaxacs.studies.distributions.elementwise import Normal
from jaxacs.studies.identification import diagnostics
from jaxacs.studies.identification.estimation import ParameterEstimate, Prior, first_estimate, fit
from jaxacs.studies.identification.experiment import Experiment
from jaxacs.studies.identification.held_out import HeldOut, held_out
from jaxacs.studies.identification.least_squares import LeastSquares
from jaxacs.studies.identification.uncertainty import UNKNOWN_SPREAD, VAGUE, Information, loose_prior
from jaxacs.studies.identification.unknowns import PlainUnknown, Unknowns, slopes
from jaxacs.studies.identification.windows import cut
from jaxacs.studies.study import Study
from jaxacs.studies.telemetry import recorded

CONFIDENCE = 0.95
_DIGITS = 7
# The share of an element that may lie in open combinations.
_MOSTLY_KNOWN = 0.2
# The least step that is named in an open combination.
_NAMED = 0.3


class Finding(NamedTuple):
    """One path's arrays, in SI: the scenario's value, the fitted one, its deviation and its 95 % interval."""

    before: np.ndarray
    value: np.ndarray
    std: np.ndarray
    low: np.ndarray
    high: np.ndarray
    determined: np.ndarray


@dataclass(frozen=True)
class Identified:
    """`scenario` has the fitted values, and their uncertainty as dispersions.

    Each of `undetermined` is a change that the telemetry would not show, as the relative step of each element in it.
    `correlation` is between the `elements`, each of which is a path and an index.
    `delays` and `stray_torque` are in seconds and N·m.
    """

    scenario: Study
    parameters: Mapping[str, Finding]
    undetermined: tuple[Mapping[str, float], ...]
    scale_rests_on: tuple[str, ...]
    elements: Mapping[str, tuple[str, tuple[int, ...]]]
    correlation: np.ndarray
    delays: Mapping[str, float]
    stray_torque: float
    windows: int
    spikes: Mapping[str, int]
    held_out: HeldOut
    warnings: tuple[str, ...]

    @property
    def values(self) -> dict[str, np.ndarray]:
        return {path: finding.value for path, finding in self.parameters.items()}


def identify(scenario: Study, engine: Engine) -> Identified:
    """Fit the numbers that the scenario's `[identify]` names to its `[telemetry]`."""
    problem = problem_of(scenario, engine)
    unknowns, count = problem.unknowns, problem.unknowns.size
    estimate, prior, held = _fitted(problem)
    if troubles := list(diagnostics.about(problem, estimate)):
        diagnostics.require_right_wheels(problem.setting)
    point = estimate.point[:count]
    known = Information.at(problem, estimate).covariance(prior)[:count, :count] * _widening(len(estimate.own)) ** 2
    gradients = slopes(unknowns.elements, point)
    covariance = gradients @ (known + UNKNOWN_SPREAD**2 * held @ held.T) @ gradients.T
    std, large = np.sqrt(np.diagonal(covariance)), np.linalg.norm(gradients, axis=1) + 1e-300
    open_share = np.linalg.norm(gradients @ held, axis=1) / large
    vague = std > 2 * VAGUE * np.maximum(large, abs(unknowns.elements(point) - unknowns.elements(0 * point)))
    parameters = _findings(unknowns, point, std, (open_share < _MOSTLY_KNOWN) & ~vague)
    undetermined = _combinations(gradients @ held / large[:, None], list(unknowns.labels))
    checked = held_out(problem, estimate, prior)
    return Identified(
        _as_flown(scenario, parameters),
        parameters,
        undetermined,
        _scale_rests_on(problem.setting, unknowns.paths),
        unknowns.labels,
        covariance / np.outer(std + 1e-150, std + 1e-150),
        problem.delays(estimate.point),
        estimate.unmodelled,
        len(estimate.own),
        {name: series.spikes for name, series in problem.recorded.items() if series.spikes},
        checked,
        (*problem.setting.warnings, *map(diagnostics.about_open, undetermined), *troubles),
    )


def problem_of(study: Study, engine: Engine) -> LeastSquares:
    """A value that starts at zero has no size of its own. A large change in it is one that would rule the motion."""
    setting, paths = Experiment.of(study, recorded(study)), study.identify.parameters
    windows = cut(setting, study.identify.window)
    problem = LeastSquares(setting, Unknowns.of(setting.vehicle, paths), windows, engine)
    unknowns = problem.unknowns.each(np.arange(problem.size))
    if not (
        zeros := {path: own for path, part, own in unknowns if isinstance(part, PlainUnknown) and not part.start.any()}
    ):
        return problem
    start = first_estimate(problem)
    effects = problem.linearised(start.point, start.own).shared / start.noise[..., None]
    sizes = {path: np.sqrt(np.mean(effects[..., own] ** 2)) for path, own in zeros.items()}
    units = {path: 1 / size for path, size in sizes.items() if size > 0}
    return LeastSquares(setting, Unknowns.of(setting.vehicle, paths, units), windows, engine)


def _fitted(problem: LeastSquares) -> tuple[ParameterEstimate, Prior, np.ndarray]:
    """The estimate, its prior and the open combinations, which may have led the fit astray before they were known."""
    start, count = first_estimate(problem), problem.unknowns.size
    held = np.zeros((count, 0))
    while True:
        estimate = fit(problem, start, loose_prior(problem, held))
        evidence = Information.at(problem, estimate)
        if not (found := evidence.undetermined(estimate.point, held)).size:
            return fit(problem, estimate, prior := evidence.prior(held)), prior, held
        held = np.hstack([held, found])


def _widening(windows: int) -> float:
    """Of a normal deviation, so that its interval is Student's for a spread that was judged from so few windows."""
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(windows - 1, (1 + CONFIDENCE) / 2) / ndtri((1 + CONFIDENCE) / 2))


def _findings(unknowns: Unknowns, point: np.ndarray, std: np.ndarray, determined: np.ndarray) -> dict[str, Finding]:
    from scipy.special import ndtri

    value, reach = unknowns.elements(point), std * ndtri((1 + CONFIDENCE) / 2)
    columns = (unknowns.elements(0 * point), _rounded(value), _rounded(std), value - reach, value + reach, determined)
    arrays, findings = [unknowns.shaped(column) for column in columns], {}
    for path, part, _ in unknowns.each(point):
        found = Finding(*(array[path] for array in arrays))
        limited = {key: np.clip(getattr(found, key), *part.bounds.interval) for key in ("value", "low", "high")}
        findings[path] = found._replace(**limited)
    return findings


def _scale_rests_on(setting: Experiment, paths: tuple[str, ...]) -> tuple[str, ...]:
    """Where only wheels' speeds drive the model, their inertias, unless those are fitted too."""
    prescribed = all(drive.endswith(".speed") for drive in setting.drives.values()) and "spacecraft.inertia" in paths
    return tuple(path for name in setting.drives if prescribed and (path := f"actuators.{name}.inertia") not in paths)


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values])


def _combinations(changes: np.ndarray, labels: list[str]) -> tuple[dict[str, float], ...]:
    """The columns of `changes`, recombined so that each has as few elements as it can."""
    from scipy.linalg import qr

    if not changes.shape[1]:
        return ()
    leading = np.sort(qr(changes.T, pivoting=True)[-1][: changes.shape[1]])
    return tuple(
        {label: round(float(step), 2) for label, step in zip(labels, row, strict=True) if abs(step) > _NAMED}
        for row in np.linalg.solve(changes[leading].T, changes.T)
    )


def _as_flown(study: Study, parameters: Mapping[str, Finding]) -> Study:
    """A value that is not wholly determined keeps the dispersion that the scenario gave it, if there is one."""
    dispersions = OrderedDict(study.dispersions)
    for path, finding in parameters.items():
        study = assign(study, path, find(study, path).field.convert(finding.value))
        if finding.determined.all() or path not in dispersions:
            dispersions[path] = Normal(std=finding.std)  # pyright: ignore[reportArgumentType]
    truth = OrderedDict((path, value) for path, value in study.truth.items() if path not in parameters)
    study = study.replaced("dispersions", dispersions).replaced("truth", truth)
    try:
        study.validate()
    except InputError as error:
        remedy = "check the telemetry's columns and units, or fit fewer numbers"
        raise RunError(f"the fitted values make no possible vehicle ({error}); {remedy}") from None
    return study
