"""Records what the second release added: traces, `rare`, `identify`, plugins and flight code. See `recording.py`."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
from recording import keep_only, run, write_interface

import jaxacs

SOURCES = ("study.toml", "dispersed.toml", "plugins.toml", "plugins.py")
PD, UNCHECKED = "--controller=pd", "--set=simulation.step_check=false"
CAMPAIGN = ("*.parquet", "*.toml", "campaign.json", "summary.json", "traces.json", ".jaxacs.json")

for name in SOURCES:
    shutil.copy(Path(__file__).with_name(name), ".")
write_interface()

run("mc", "study.toml", PD, "--out=campaign")
keep_only("campaign", *CAMPAIGN)

# As `kill -9` leaves it, after the first of two chunks.
run("mc", "study.toml", PD, UNCHECKED, "--no-report", "--chunk=2", "--out=half-flown")
keep_only("half-flown", "000000000-*.parquet", "scenario.toml", "campaign.json", ".jaxacs.json")

run("mc", "plugins.toml", "--plugin=plugins.py", UNCHECKED, "--no-report", "--out=plugins")
keep_only("plugins", "cases/*")

dispersed = jaxacs.load("dispersed.toml")
for sampling in ("random", "sobol"):
    jaxacs.monte_carlo(dispersed.set("monte_carlo.sampling", sampling)).to_parquet(f"{sampling}.parquet")

search = ('--set=requirements.pointing.limit="12 deg"', "--runs=50000", "--tolerance=0.9")
run("rare", "study.toml", PD, UNCHECKED, *search, "--out=rare")
keep_only("rare", "failure-1.toml", "scenario.toml", "*.json", "plain-0.*", "likeliest-0.*", "weighed-0.*")

run("codegen", "study.toml", PD, "--out=code")
subprocess.run(["make", "-C", "code"], check=True)
run("mc", "study.toml", PD, UNCHECKED, "--no-report", "--flight-code=code/libflight.so", "--out=flown-code")
keep_only("code", "flight.c", "flight.h")
keep_only("flown-code", "cases/*")

truth = jaxacs.load("study.toml", {"initial.pitch": "-20 deg", "initial.yaw": "30 deg", "simulation.duration": 6})
log = jaxacs.simulate(truth.with_truth({"spacecraft.inertia": np.diag([2.2, 2.9, 4.3])}), "pd").to_frame()
log = log[["t", "wx", "wy", "wz", "x.command", "y.command", "z.command"]]
log[["wx", "wy", "wz"]] += np.random.default_rng(0).normal(0, 1e-4, (len(log), 3))
log.to_csv("log.csv", index=False, float_format="%.6g")
run("identify", "study.toml", '--set=telemetry.log.file="log.csv"', "--set=simulation.duration=6", "--out=identified")
keep_only("identified", "identified.toml", "summary.json", "*.csv")

for name in SOURCES:
    Path(name).unlink()
