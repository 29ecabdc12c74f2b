"""The least stable vehicle under each of the μ-synthesis paper's three designs, beside what complex μ assures."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import jaxacs
from experiments._script import begin, markdown, write_tables
from jaxacs.studies.inertias import sample_inertias
from jaxacs.synthesis.robust.mu import analyse

SPREAD = "dispersions.spacecraft.inertia.moments"
SHOWN = {
    "delay_margin": ("Common delay (ms)", lambda value: 1000 * value),
    "joint_disk_margin": ("Joint disk", float),
    "gain_margin": ("Gain (dB)", lambda value: 20 * np.log10(value)),
    "phase_margin": ("Phase (°)", np.degrees),
}
WIDEST, HALVINGS = 0.99, 8


def least(designed: Any, name: str, metric: str) -> Any:
    return jaxacs.worst_case(designed, metric, name, starts=16, steps=16)


def widest_spread(holds: Callable[[float], bool]) -> str:
    """The largest share by which each moment may vary, by bisection."""
    low, high = 0.0, WIDEST
    if holds(high):
        return f"over {100 * high:.0f}"
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return f"{100 * low:.0f}"


def assured_spread(study: Any, name: str) -> str:
    """That whose relative errors all lie within the largest ‖Δ‖ for which μ proves the loop stable."""
    specification = study.controllers[name]
    design = specification.synthesise(study)
    bound = 1 / analyse(design.loop).peaks["robust_stability"]

    def is_covered(spread: float) -> bool:
        inertias = sample_inertias(study.set(SPREAD, spread))
        return specification.family(study, inertias).needed(design.problem.uncertainty).max() <= bound

    return widest_spread(is_covered)


def column(study: Any, name: str) -> Iterator[str]:
    designed = study.designed(name).set("margins.every_case", True)
    nominal = jaxacs.evaluate(designed, name)
    for metric, (_, convert) in SHOWN.items():
        worst = least(designed, name, metric)
        moments = np.diag(worst.sensitivities["spacecraft.inertia"].value) / np.diag(study.get("spacecraft.inertia"))
        print(name, metric, "is least with the moments multiplied by", moments.round(2))
        yield f"{convert(nominal[metric]):.3g}; {convert(worst.value):.3g}"
    yield widest_spread(lambda spread: least(designed.set(SPREAD, spread), name, "joint_disk_margin").value > 0)
    yield "–" if name == "pd" else assured_spread(study, name)


def main() -> None:
    out = begin(__doc__, "mu-margins")
    warnings.simplefilter("ignore", jaxacs.ScenarioWarning)  # the widest spreads are meant to fail
    study = jaxacs.load("mu-synthesis", {"simulation.step_check": False})
    labels = [*(label for label, _ in SHOWN.values()), "Stable up to ± (%)", "Complex μ assures ± (%)"]
    columns = [list(column(study, name)) for name in study.controllers]
    write_tables(out, markdown(["Nominal; least", *study.controllers], zip(labels, *columns, strict=True)))


if __name__ == "__main__":
    main()
