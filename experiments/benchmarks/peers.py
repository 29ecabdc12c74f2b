"""Benchmarks A and B through `jaxacs mc`, beside Basilisk, plain diffrax and C, on one core."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxacs
from experiments.benchmarks._peers import in_basilisk, in_c, in_diffrax
from experiments.benchmarks._timing import HERE, Figure, mc
from jaxacs.files.source import Source

STEPS = 2000


def measure() -> Iterator[Figure]:
    scenario = jaxacs.load(HERE / "a.toml")
    cases = jaxacs.monte_carlo(scenario, cases=16_384)
    draws = np.stack(cases["spacecraft.inertia"]).reshape(-1, 3, 3), cases["faults.loss.effectiveness"].to_numpy()
    peers = {"Basilisk": in_basilisk(scenario)}
    # diffrax's law is continuous rather than sampled, hence its looser agreement.
    for name, peer, count, tolerance in (("C", in_c, 16_384, 1e-10), ("vmap(diffeqsolve)", in_diffrax, 1024, 1e-2)):
        ise, seconds = peer(*(values[:count] for values in draws))
        np.testing.assert_allclose(ise, cases.ise[:count], rtol=tolerance)
        peers[name] = count / seconds
    a = mc(HERE / "a.toml", 131_072)
    yield from _side_by_side("A", a.rate, peers)
    yield "A: compiling", a.compile_seconds, "s"
    yield (
        "A: float32 over float64",
        mc(HERE / "a.toml", 131_072, "--set=simulation.precision=float32").rate / a.rate,
        "×",
    )

    b = mc(HERE / "b.toml", 65_536)
    yield from _side_by_side("B", b.rate, {"Basilisk": in_basilisk(jaxacs.load(HERE / "b.toml"))})
    with tempfile.TemporaryDirectory() as folder:
        Source.open(HERE / "b.toml").changed({"sensors": None}).save(quiet := Path(folder) / "quiet.toml")
        yield "B: time with sensor noise over time without", mc(quiet, 65_536).rate / b.rate, "×"


def _side_by_side(benchmark: str, rate: float, peers: dict[str, float]) -> Iterator[Figure]:
    for name, runs in {"jaxacs": rate, **peers}.items():
        yield f"{benchmark}: {name}", runs * STEPS / 1e6, "M steps/s"
    for name, runs in peers.items():
        yield f"{benchmark}: jaxacs over {name}", rate / runs, "×"
