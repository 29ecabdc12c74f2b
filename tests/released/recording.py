"""What the scripts that record a release share. Run one in a new folder here, with that release first on PYTHONPATH."""

import json
from pathlib import Path

import interface

from jaxacs.cli import main


def run(command, *arguments):
    assert main([command, *arguments]) == 0


def write_json(name, content):
    rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(content.items()))
    Path(name).write_text("{\n" + ",\n".join(rows) + "\n}\n")


def write_interface():
    write_json("names.json", interface.names())
    write_json("signatures.json", interface.signatures())


def keep_only(folder, *patterns):
    for path in list(Path(folder).rglob("*")):
        if path.is_file() and not any(map(path.match, patterns)):
            path.unlink()
