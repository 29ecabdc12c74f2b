"""This code beside another commit's, on one core: the first release, unless JAXACS_AGAINST names another."""

import functools
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks._timing import HERE, ROOT, Figure, command, in_turns, mc

FIRST_RELEASE = "dbb8cc4597660dd829c841a32e1c51e8feaf3e3a"
CAMPAIGNS = {
    "A": (HERE / "a.toml", "pd", 65_536),
    "B": (HERE / "b.toml", "pd", 16_384),
    "cubesat-nadir": ("cubesat-nadir", "pid", 1024),
    "flexible-qntsmc": ("flexible-qntsmc", "qntsmc", 1024),
    "neural-smc-2": ("neural-smc-2", "mfftc", 2048),
}
# With their rounds. The shorter a command, the more one busy spell of the machine matters.
COLD = {"mc cubesat-nadir --cases=64 --controller=pid": 3, "tune cubesat-nadir --steps=5": 1, "check cubesat-nadir": 7}


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as other, tempfile.TemporaryDirectory() as cache:
        archive = subprocess.check_output(["git", "archive", os.environ.get("JAXACS_AGAINST", FIRST_RELEASE)], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        codes = {"this": ROOT, "other": Path(other)}

        def rate(name: str, code: Path) -> float:
            scenario, controller, cases = CAMPAIGNS[name]
            return mc(scenario, cases, f"--controller={controller}", cache=cache, code=code).rate

        for name in CAMPAIGNS:
            rates = in_turns({side: functools.partial(rate, name, code) for side, code in codes.items()}, rounds=3)
            yield f"{name}: speed over the other's", rates["this"] / rates["other"], "×"
        for line, rounds in COLD.items():
            pairs = [[command(*line.split(), code=code) for code in codes.values()] for _ in range(rounds)]
            ours, theirs = (sorted(runs, key=lambda run: run.seconds)[rounds // 2] for runs in zip(*pairs, strict=True))
            yield f"{line}, from cold", ours.seconds, "s"
            yield f"{line}, over the other's time", ours.seconds / theirs.seconds, "×"
            if line.startswith("mc"):
                yield "of which compiling", ours.compile_seconds, "s"
                yield "the other's compiling", theirs.compile_seconds, "s"
                yield "of which the step check", ours.summary["timing"]["step_check_seconds"], "s"
