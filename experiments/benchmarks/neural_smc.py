"""The neural sliding-mode law against PD, on the same six PWPF thrusters."""

import time
from collections.abc import Iterator

import jaxacs
from experiments.benchmarks._timing import Figure, best_time
from jaxacs.studies.campaign import Campaign
from jaxacs.studies.sampling import draw

CASES = 1024


def measure() -> Iterator[Figure]:
    study, seconds = jaxacs.load("neural-smc-2"), {}
    draw(study, range(1))  # compiles the draws, which both controllers share
    for name in ("pd", "mfftc"):
        campaign, began = Campaign(study, [name]), time.perf_counter()
        campaign.compile()
        yield f"neural-smc-2, {name}: compilation", time.perf_counter() - began, "s"
        seconds[name] = best_time(lambda campaign=campaign: campaign.fly(range(CASES)))
        yield f"neural-smc-2, {name}: one core", CASES / seconds[name], "cases/s"
    yield "mfftc's cost over pd's (at most 3)", seconds["mfftc"] / seconds["pd"], "×"
