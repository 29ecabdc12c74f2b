"""What `jaxacs synth` shows of an H∞ or μ design."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxacs.core.errors import InputError
from jaxacs.core.modelling.fields import declared
from jaxacs.core.modelling.forms import as_array
from jaxacs.files.readers import state_space
from jaxacs.report import synthesis as plots
from jaxacs.report.quantities import HERTZ, digits
from jaxacs.runs.designs import DesignOutcome
from jaxacs.studies.inertias import PATH, sample_inertias
from jaxacs.studies.study import Study
from jaxacs.synthesis.robust.mu import analyse
from jaxacs.synthesis.robust.specification import Robust
from jaxacs.synthesis.robust.weights import Weight

SPECIFICATION = Robust
_LABELS = {
    "order": "order",
    "unreduced_order": "order before reduction",
    "least_gamma": "least γ",
    "iterations": "μ at each iteration",
    "norm": "closed-loop H∞ norm",
    "robust_performance": "robust performance μ",
    "unreduced_robust_performance": "μ before reduction",
    "robust_stability": "robust stability",
    "nominal_performance": "nominal performance",
    "fastest_pole": "fastest pole (Hz)",
}


def outcome(study: Study, name: str) -> DesignOutcome:
    specification: Any = study.controllers[name]
    design = specification.synthesise(study)
    analysis, unreduced = analyse(design.loop), None
    summary = {
        "order": design.controller.order,
        **design.findings,
        "norm": design.loop.norm(),
        **analysis.peaks,
        "fastest_pole": abs(design.controller.poles()).max(initial=0),
        "uncertainty": _table(design.uncertainty),
        "cover": None,
    }
    if design.unreduced.order > design.controller.order:
        unreduced = analyse(design.problem.generalised.closed(design.unreduced))
        summary |= {"unreduced_order": design.unreduced.order, "unreduced_robust_performance": unreduced.mu}
    figures = {
        "mu": partial(plots.plot_mu, analysis, unreduced),
        "bode": partial(plots.plot_bode, design),
        "degradation": partial(plots.plot_degradation, design),
    }
    if inertias := sample_inertias(study):
        family, weight = specification.family(study, inertias), design.problem.uncertainty
        size = family.needed(weight).max() if family.alike else np.inf
        summary["cover"] = {"covered": size <= 1, "size": size, "inertias": len(inertias)}
        figures["cover"] = partial(plots.plot_cover, family, weight)
    return DesignOutcome(
        summary,
        list(_rows(summary)),
        list(_warnings(summary, study)),
        figures,
        {"type": "state_space", **specification.law_settings(design)},
        {"file": partial(state_space.write, matrices=design.controller)},
    )


def fitted_weights(study: Study, names: Sequence[str]) -> dict[str, Any]:
    """By path, an uncertainty weight for each robust controller that covers the study's inertias."""
    robust = {name: law for name in names if isinstance(law := study.controllers[name], Robust)}
    if not robust:
        raise InputError('no controller here has a weight; add one of type "hinf", "mu" or "mu_pid"', "--fit-weight")
    if not (inertias := sample_inertias(study)):
        raise InputError(f'there is nothing to fit it to; add "{PATH}" to [dispersions]', "--fit-weight")
    return {
        f"controllers.{name}.uncertainty": _table(law.family(study, inertias).fitted()) for name, law in robust.items()
    }


def _table(weight: Weight) -> dict[str, Any]:
    return {name: as_array(getattr(weight, name)).tolist() for name in declared(weight)}


def _rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    summary = {**summary, "fastest_pole": summary["fastest_pole"] * HERTZ.scale}
    labelled = {label: summary[key] for key, label in _LABELS.items() if key in summary} | summary.get("gains", {})
    for label, values in labelled.items():
        yield label, ", ".join(map(digits, np.atleast_1d(values)))
    if cover := summary["cover"]:
        need = f"{cover['inertias']} inertias need ‖Δ‖ = {digits(cover['size'])}"
        yield "weight covers the inertias", f"{'yes' if cover['covered'] else 'no'}: {need}"


def _warnings(summary: Mapping[str, Any], study: Study) -> Iterator[str]:
    if summary["robust_stability"] >= 1:
        yield f"it is sure to be stable only under {1 / summary['robust_stability']:.0%} of the weighted uncertainty"
    elif summary["robust_performance"] >= 1:
        yield f"it is robustly stable, but misses robust performance: μ = {summary['robust_performance']:.4g}"
    if (cover := summary["cover"]) and np.isinf(cover["size"]):
        yield "the inertias differ in their number of unstable poles, which no weight covers; add inner_feedback"
    elif cover and not cover["covered"]:
        yield "the uncertainty weight does not cover the inertia's dispersion; --fit-weight fits one that does"
    if modes := [path for path in study.dispersions if path.startswith("appendages.")]:
        yield f"the cover counts the inertia alone, not {', '.join(modes)}; check the design with `jaxacs mc`"
