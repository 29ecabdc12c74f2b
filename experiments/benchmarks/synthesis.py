"""The robust design of the `mu-synthesis` example, and its two kernels beside SLICOT's."""

import time
from collections.abc import Iterator

import numpy as np

import jaxacs
from experiments.benchmarks._timing import Figure, best_time
from jaxacs.synthesis.robust.hinf import least_gamma
from jaxacs.synthesis.robust.mu import structured_gain


def measure() -> Iterator[Figure]:
    import slycot

    study = jaxacs.load("mu-synthesis")
    tuned = jaxacs.load("mu-synthesis", {"controllers.hinf.type": "mu_pid"})
    designs = {
        "Linearisation, H∞, six D-K iterations and reduction": study.designed,
        "Order 9 by gradient": lambda: tuned.designed("hinf"),
    }
    for name, design in designs.items():
        began = time.process_time()
        design()
        yield f"{name}, compilation included", time.process_time() - began, "CPU s"

    design = study.controllers["mu"].synthesise(study)
    plant, responses = design.problem.generalised, design.loop.response(np.geomspace(1e-3, 1e3, 91))
    blocks, complex_blocks = np.array([3, 6]), np.array([2, 2])
    theirs = best_time(lambda: slycot.sb10ad(plant.order, 12, 12, 3, 3, 2.0, *plant, job=1))
    yield "Search for γ, speed against SLICOT's sb10ad", theirs / best_time(lambda: least_gamma(plant, 3, 3)), "×"
    theirs = best_time(lambda: [slycot.ab13md(response, blocks, complex_blocks) for response in responses])
    yield (
        "μ at 91 frequencies, speed against SLICOT's ab13md",
        theirs / best_time(lambda: structured_gain(responses)),
        "×",
    )
