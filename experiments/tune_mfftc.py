"""Tune MFFTC's five gains through the PWPF thrusters, from a poor start, and fly them in all three fault scenarios."""

from collections.abc import Mapping
from typing import Any

import jaxacs
from experiments._optimising import begin, costs, write_table
from jaxacs.report.convergence import plot_convergence
from jaxacs.studies.optimisation.search import Optimised

GAINS = {"slope": 0.5, "gain": 5, "boundary": 0.01, "gamma_f": 10, "gamma_g": 0.1}
START = {f"controllers.mfftc.{name}": value for name, value in GAINS.items()}
SCENARIOS, TUNED_ON, CASES = ("neural-smc-1", "neural-smc-2", "neural-smc-3"), "neural-smc-2", 256


def tuned(changes: Mapping[str, Any] | None = None) -> Optimised:
    return jaxacs.tune(jaxacs.load(TUNED_ON, {**START, **(changes or {})}))


def main() -> None:
    out, result = begin(__doc__, "tune-mfftc"), tuned()
    plot_convergence(result, out / "convergence.png")
    print(result.values, result.held_out, *result.warnings, sep="\n", flush=True)
    rows = []
    for name, gains in {"start": START, "tuned": result.values}.items():
        means = [costs(jaxacs.load(scenario, gains), "mfftc", CASES).mean() for scenario in SCENARIOS]
        rows.append([name, *(f"{mean:.2f}" for mean in (*means, sum(means) / len(means)))])
    write_table(out, ["Gains", *SCENARIOS, "Mean"], rows)


if __name__ == "__main__":
    main()
