"""Rare failures: against exact answers, against a campaign of ten million cases, and against the clock."""

import argparse
import resource
from collections.abc import Iterator

import numpy as np
from scipy import stats

import jaxacs
from experiments._script import markdown
from experiments.benchmarks._timing import HERE, Run, command, mc
from experiments.rare.drifts import buffeted, spiked
from experiments.rare.limit_states import PROBLEMS
from jaxacs.studies.jobs import on_threads
from jaxacs.studies.rare.search import Search

SEEDS, CASES = 100, 10_000_000
BENCHMARK, BOTH = HERE / "a.toml", (0, 1)
# Limits on its `itae`, which it passes with a probability near 1e-5, and near 1e-9.
SHALLOW, DEEP = 507.6, 512.87


def exact() -> Iterator[list[object]]:
    yield ["Problem", "Exact", "Mean over exact", "Within 25 %", "Covered", "Most runs", "Importance over exact"]
    for name, problem in PROBLEMS.items():
        searches = [Search(problem, on_threads(problem), seed) for seed in range(SEEDS)]
        tails = (search.tail() for search in searches)
        found = np.array([(t.estimate.probability, *t.estimate.bounds(), t.runs) for t in tails])
        ratios, lows, highs = found[:, :3].T / problem.exact
        first, tail = searches[0], searches[0].tail()
        second = first.second(tail, first.plain(), first.examples(tail, 16)).estimate.probability / problem.exact
        within, covered = np.sum(abs(ratios - 1) <= 0.25), np.sum((lows <= 1) & (highs >= 1))
        most = f"{found[:, 3].max():,.0f}"
        yield [name, f"{problem.exact:.3g}", f"{ratios.mean():.3f}", within, covered, most, f"{second:.3f}"]


def noise() -> Iterator[list[object]]:
    yield ["What fails it", "Estimate (10⁻⁹)", "Interval", "Warnings"]
    drifts = {f"{draws} torques": buffeted(draws, 1e-9) for draws in (1, 4, 20, 200)}
    drifts |= {"200 torques and a dispersed rate": buffeted(200, 1e-9, 6e-5), "The largest of 21 errors": spiked(1e-9)}
    for name, drift in drifts.items():
        found = jaxacs.rare(drift.source.study)
        interval = f"{found.low * 1e9:.3g} to {found.high * 1e9:.3g}"
        yield [name, f"{(found.probability or 0) * 1e9:.3g}", interval, len(found.warnings)]


def campaign() -> Iterator[list[object]]:
    yield _HEADER
    yield from _searched(SHALLOW)
    before = _cpu_seconds()
    run = mc(BENCHMARK, CASES, *_requirement(SHALLOW), cores=BOTH)
    failures = run.summary["controllers"]["pd"]["requirements"]["slew"]["failures"]
    low, high = stats.binomtest(failures, CASES).proportion_ci()
    found = {"probability": failures / CASES, "low": low, "high": high, "runs": CASES}
    yield [*_row("Campaign", found), *_cost(run, before)]


def deep() -> Iterator[list[object]]:
    yield _HEADER
    yield from _searched(DEEP)


PARTS = {part.__name__: part for part in (exact, noise, campaign, deep)}
_HEADER: list[object] = ["", "Probability", "Interval", "Runs", "Wall (s)", "CPU (s)", "Peak (MB)"]


def _searched(limit: float) -> Iterator[list[object]]:
    before = _cpu_seconds()
    run = command("rare", BENCHMARK, *_requirement(limit), cores=BOTH)
    yield [*_row("Subset simulation", run.summary), *_cost(run, before)]
    yield [*_row("Importance sampling", run.summary["importance"]), "", "", ""]


def _requirement(limit: float) -> list[str]:
    return ["--set=requirements.slew.metric=itae", f"--set=requirements.slew.limit={limit}"]


def _row(name: str, found: dict[str, float]) -> list[object]:
    return [name, f"{found['probability']:.3g}", f"{found['low']:.3g} to {found['high']:.3g}", f"{found['runs']:,}"]


def _cost(run: Run, cpu_before: float) -> list[str]:
    return [f"{figure:.0f}" for figure in (run.seconds, _cpu_seconds() - cpu_before, run.peak_megabytes)]


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="all, if not given")
    chosen = parser.parse_args().part
    jaxacs.configure(cpu_options=False)
    for name in [chosen] if chosen else PARTS:
        rows = PARTS[name]()
        print(markdown(next(rows), []), end="")
        for row in rows:
            print(markdown(row, []).splitlines()[0], flush=True)
        print()


if __name__ == "__main__":
    main()
