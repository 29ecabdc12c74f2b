"""Records the first release: a campaign, weights, a checkpoint and a designed controller. See `recording.py`."""

import shutil
from pathlib import Path

from recording import keep_only, run, write_interface, write_json

import jaxacs

shutil.copy(Path(__file__).with_name("study.toml"), ".")
run("mc", "study.toml", "--controller=pd", "--no-report", "--out=campaign")
run("export", "campaign", "--out=exported")
run("train", "study.toml", "--out=trained")
run("synth", "study.toml", "--controller=hinf", "--out=designed")
flights = {"neural": "trained/trained.toml", "hinf": "designed/designed.toml"}
scores = {name: jaxacs.evaluate(jaxacs.load(file), name) for name, file in flights.items()}
write_json("scores.json", {name: {key: float(own[key]) for key in ("ise", "effort")} for name, own in scores.items()})
write_interface()

shutil.move("exported/cases.csv", ".")
shutil.rmtree("exported")
Path("study.toml").unlink()
Path("campaign/.jaxacs.lock").unlink(missing_ok=True)
keep_only("trained", "trained.toml", "weights.safetensors", "checkpoint.safetensors", ".jaxacs.json")
keep_only("designed", "designed.toml", "*.safetensors")
