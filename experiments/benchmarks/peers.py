"""Benchmarks A and B through `jaxacs mc`, beside Basilisk, plain diffrax and C, on one core."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

import jaxacs
from experiments.benchmarks._peers import in_basilisk, in_c, in_diffrax
from experiments.benchmarks._timing import HERE, Figure, Trial, in_turns, mc
from jaxacs.files.scenario.source import Source

A, B = HERE / "a.toml", HERE / "b.toml"
STEPS, ROUNDS = 2000, 7


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:

        def ours(scenario: Path, cases: int, *options: str) -> Trial:
            return lambda: mc(scenario, cases, *options, cache=cache).rate

        yield "A: compiling", mc(A, 64).compile_seconds, "s"
        single = ours(A, 131_072, "--set=simulation.precision=float32")
        rates = in_turns({"float32": single, "jaxacs": ours(A, 131_072), **_peers_of_a()}, ROUNDS)
        yield "A: float32 over float64", rates.pop("float32") / rates["jaxacs"], "×"
        yield from _side_by_side("A", rates)

        Source.open(B).changed({"sensors": None}).save(quiet := Path(cache) / "quiet.toml")
        trials = {"quiet": ours(quiet, 32_768), "jaxacs": ours(B, 32_768), "Basilisk": in_basilisk(jaxacs.load(B))}
        rates = in_turns(trials, ROUNDS)
        yield "B: time with sensor noise over time without", rates.pop("quiet") / rates["jaxacs"], "×"
        yield from _side_by_side("B", rates)


def _peers_of_a() -> dict[str, Trial]:
    """C and diffrax are timed only once they are seen to give the campaign's results."""
    scenario, peers = jaxacs.load(A), {}
    cases = jaxacs.monte_carlo(scenario, cases=65_536)
    draws = np.stack(cases["spacecraft.inertia"]).reshape(-1, 3, 3), cases["faults.loss.effectiveness"].to_numpy()
    # diffrax's law is continuous rather than sampled, hence its looser agreement.
    for name, peer, count, tolerance in (("C", in_c, 65_536, 1e-10), ("vmap(diffeqsolve)", in_diffrax, 1024, 1e-2)):
        ise, peers[name] = peer(*(values[:count] for values in draws))
        np.testing.assert_allclose(ise, cases.ise[:count], rtol=tolerance)
    return peers | {"Basilisk": in_basilisk(scenario)}


def _side_by_side(benchmark: str, rates: Mapping[str, float]) -> Iterator[Figure]:
    for name, runs in rates.items():
        yield f"{benchmark}: {name}", runs * STEPS / 1e6, "M steps/s"
        if name != "jaxacs":
            yield f"{benchmark}: jaxacs over {name}", rates["jaxacs"] / runs, "×"
