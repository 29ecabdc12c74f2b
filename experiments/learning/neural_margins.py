"""Search again for the four laws of `neural-approximator`, each made to bear the same extra gain and delay.

`neural_adaptive` has no linear margins, so the gain and the delay are flown, in the searches and in the comparison.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxacs
from experiments._script import begin, markdown, write_tables
from experiments.learning.neural_approximator import EXAMPLE, baselines, flown, timed, trained
from jaxacs.core.modelling.fields import number
from jaxacs.core.numerics import Scalar
from jaxacs.core.records import Channel
from jaxacs.flight.controllers import Controller
from jaxacs.flight.modulators import Modulator
from jaxacs.studies.study import Study

# The delay is in periods. At twice the gain and a whole period, the observer's searches end in a limit cycle.
GAIN, DELAY, SEEDS = 1.5, 0.5, range(3)
CORNERS = {"Neither": {}, "Gain": {"gain": GAIN}, "Delay": {"delay": DELAY}, "Both": {"gain": GAIN, "delay": DELAY}}
LINEAR = ("observer", "pid")
# The last slew ends at 115 s. By `HOLD`, only noise, friction or an oscillation is left to work the wheels.
HOLD, END = 180, 240
# A quarter of a motor's limit, and three times the largest friction.
OSCILLATING = 0.5e-3
SWEEP_CASES, HIGHEST_GAIN = 4096, 8
# Fewer than the other searches', as each works out the margins many times.
MARGIN_STEPS = 60


class GainAndDelay(Modulator):
    """Multiplies each command and makes it late. It follows allocation, so no law is told of either.

    A delay of part of a period gives the mean of the late command over the period, and so the same impulse.
    """

    type = "gain_and_delay"
    gain: Scalar = number("The factor on each command.", default=1, above=0)
    delay: Scalar = number("How late it is, in periods.", default=0, min=0, max=1)

    def init(self, channel: Channel) -> Scalar:
        return 0.0

    def step(self, state: Scalar, command: Scalar, channel: Channel, period: float) -> tuple[Scalar, Scalar]:
        """The state is the command before."""
        return command, self.gain * (command + self.delay * (state - command))


STRESSED = EXAMPLE.changed({"modulators": {"stress": {"type": GainAndDelay.type}}})
# Each corner is a quarter of the cases. Draws from a range would seldom come near the worst one.
SEARCHED = STRESSED.changed(
    {
        'dispersions."modulators.stress.gain"': {"type": "choice", "values": [1, GAIN]},
        'dispersions."modulators.stress.delay"': {"type": "choice", "values": [0, DELAY]},
    }
)
SLEWING = STRESSED.changed({"requirements": None, "tune": None, "train": None})
HOLD_TORQUES = {
    f"{wheel}_torque": {"type": "column", "column": f"{wheel}.output", "statistic": "rms", "start": HOLD}
    for wheel in EXAMPLE.study.actuators
}
# At the example's own step, which resolves the friction's switch, and with it any limit cycle that this causes.
HOLDING = SLEWING.changed({"simulation.duration": END, "simulation.substeps": 4, "indices": HOLD_TORQUES})
SWEPT = HOLDING.changed(
    {'dispersions."modulators.stress.gain"': {"type": "log_uniform", "low": 1, "high": HIGHEST_GAIN}}
)


def stressed(study: Study, law: Controller, **stress: float) -> Study:
    for name, value in stress.items():
        study = study.set(f"modulators.stress.{name}", value)
    return study.replaced("controllers", {"law": law})


def hold_torque(cases: pd.DataFrame) -> pd.Series:
    """Each case's highest RMS torque of any motor in the hold. That of a flight which failed is infinite."""
    return cases[list(HOLD_TORQUES)].max(axis=1).where(cases.status == "ok", np.inf)


def breaking_gain(law: Controller, delay: float) -> float:
    """The least gain at which any case of the sweep oscillates, in dB."""
    cases = jaxacs.monte_carlo(stressed(SWEPT.study, law, delay=delay), cases=SWEEP_CASES)
    gains = cases["modulators.stress.gain"].to_numpy()
    return 20 * np.log10(np.min(gains[hold_torque(cases) > OSCILLATING], initial=np.inf))


def least_margins(law: Controller) -> dict[str, float]:
    """The upward gain margin and the phase margin of the worst axis, under the keys of `tune.margins`."""
    found = jaxacs.margins(EXAMPLE.study.replaced("controllers", {"law": law}))
    return {"gain": float(found.gain_high.min()), "phase": float(found.phase.min())}


def measured(name: str, law: Controller) -> dict[str, float]:
    slews = {corner: flown(stressed(SLEWING.study, law, **stress)) for corner, stress in CORNERS.items()}
    holds = [hold_torque(flown(stressed(HOLDING.study, law, **stress))) for stress in CORNERS.values()]
    figures = {corner: cases.cost.mean(skipna=False) for corner, cases in slews.items()}
    figures["Mean"] = np.mean(list(figures.values()))
    figures["Worst case"] = np.max([cases.cost for cases in slews.values()])
    figures["Hold torque (mN·m)"] = 1000 * np.max(holds)
    figures["Oscillate"] = np.max([(torques > OSCILLATING).sum() for torques in holds])
    figures |= {"Breaks at (dB)": breaking_gain(law, 0), "With the delay (dB)": breaking_gain(law, DELAY)}
    if name in LINEAR:
        margins = least_margins(law)
        figures |= {"Gain margin (dB)": 20 * np.log10(margins["gain"]), "Phase (°)": np.degrees(margins["phase"])}
    return figures


def retuned(observer: Controller) -> Controller:
    """For the unstressed vehicle, keeping its margins: the stress also spoils the feedforward, which may mislead it."""
    study = EXAMPLE.changed({"tune.margins": least_margins(observer), "tune.steps": MARGIN_STEPS}).study
    study = study.replaced("controllers", {**study.controllers, "observer": observer})
    return timed(jaxacs.tune, study).result.scenario.controllers["observer"]


def searched() -> Iterator[tuple[str, str, Controller]]:
    """Each search's purpose, and the name and law that it ends with."""
    runs = {"learned": [trained(SEARCHED, seed) for seed in SEEDS], **dict(baselines(SEARCHED, SEEDS))}
    runs["observer"] = [min(runs["observer"], key=lambda run: run.cost)]
    for name, each in runs.items():
        yield from (("stress", name, run.result.scenario.controllers[name]) for run in each)
    yield "margins", "observer", retuned(runs["observer"][0].result.scenario.controllers["observer"])


def leads(table: pd.DataFrame) -> Iterator[list[str]]:
    """How much less each seed of `learned` costs than the best search of each baseline."""
    costs = table[[*CORNERS, "Mean"]]
    for purpose in ("cost", "stress"):
        own = costs.loc[purpose]
        for name in ("untrained", *LINEAR):
            lead = 100 * (1 - own.loc[["learned"]] / own.loc[[name]].min())
            yield [purpose, f"`{name}`", *(f"{lead[key].min():.1f} to {lead[key].max():.1f} %" for key in lead)]


def main() -> None:
    out = begin(__doc__, "neural-margins")
    # The modulator is added as a change, so each of its dispersions would be said to override a value that was set.
    warnings.filterwarnings("ignore", r"modulators\.stress\.\w+: each case of a campaign flies its draw")
    laws = [*(("cost", name, law) for name, law in EXAMPLE.study.controllers.items()), *searched()]
    index = pd.MultiIndex.from_tuples([(purpose, name) for purpose, name, _ in laws])
    table = pd.DataFrame([measured(name, law) for _, name, law in laws], index)
    rows = (
        [purpose, f"`{name}`", *("" if np.isnan(figure) else f"{figure:.2f}" for figure in figures)]
        for (purpose, name, _), figures in zip(laws, table.to_numpy(), strict=True)
    )
    write_tables(
        out,
        markdown(["Tuned for", "Controller", *table], rows),
        markdown(["Tuned for", "Lead over", *CORNERS, "Mean"], leads(table)),
    )


if __name__ == "__main__":
    main()
