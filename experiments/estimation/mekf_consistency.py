"""Whether the filter's errors match its covariance, with the datasheet right and with it wrong."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import stats

import jaxacs
from experiments._script import begin
from jaxacs.files.csv.writing import write_csv
from jaxacs.report.flights import estimation
from jaxacs.simulation.scenario import Scenario

CASES = 1000
_NOISE, _SCALE = "sensors.tracker.cross_axis_noise", "sensors.gyro.scale_error"
_AS_SPECIFIED = {_NOISE: np.radians(5 / 3600), _SCALE: 0.0}
# For each variant: what the software knows to have changed, and what it does not.
VARIANTS = {
    "tracker at 10 Hz": ({}, {}),
    "tracker at 1 Hz": ({"sensors.tracker.period": 1.0}, {}),
    "cross-axis noise twice the datasheet's": ({}, {_NOISE: 2 * _AS_SPECIFIED[_NOISE]}),
    "gyro scale error of 0.1 %": ({}, {_SCALE: 1e-3}),
}


@jax.jit
def campaign(scenario: Scenario) -> jaxacs.Trajectory:
    return jax.vmap(lambda case: jaxacs.simulate(scenario.set("simulation.case", case)))(np.arange(CASES, dtype="u4"))


def main() -> None:
    out = begin(__doc__, "mekf-consistency")
    low, high = np.array(stats.chi2.interval(0.95, 3 * CASES)) / CASES
    rows = []
    for name, (known, unknown) in VARIANTS.items():
        scenario = jaxacs.load(Path(__file__).with_name("mekf.toml"), known).with_truth(_AS_SPECIFIED | unknown)
        flights = campaign(scenario)
        nees = np.mean(np.asarray(flights["estimator.nees"]), axis=0)
        rows.append({"variant": name, "mean_nees": nees.mean(), "within_bounds": np.mean((low < nees) & (nees < high))})
        if not known and not unknown:
            estimation.plot(scenario, [jax.tree.map(lambda values: values[0], flights)], out.joinpath)
    table = pd.DataFrame(rows)
    write_csv(out / "consistency.csv", [table])
    print(f"95 % bounds on the mean of {CASES:,} cases: {low:.3f} to {high:.3f}\n{table.to_string(index=False)}")


if __name__ == "__main__":
    main()
