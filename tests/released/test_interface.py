"""A program written against any release keeps working: its names still exist, and its calls still bind."""

import json
from pathlib import Path

import pytest

from tests.released import interface

pytestmark = pytest.mark.parametrize("release", ["dbb8cc4", "56122d0"])


def recorded(release, name):
    return json.loads((Path(__file__).parent / release / name).read_text(encoding="utf-8"))


def test_every_name_flag_and_key_still_exists(release):
    now = interface.names()
    lost = {owner: set(names) - set(now.get(owner, ())) for owner, names in recorded(release, "names.json").items()}
    assert {owner: names for owner, names in lost.items() if names or owner not in now} == {}


def test_every_call_still_binds(release):
    now = interface.signatures()
    for name, (by_position, by_keyword, required) in recorded(release, "signatures.json").items():
        positions, keywords, needed = now[name]
        assert positions[: len(by_position)] == by_position, name
        assert set(by_keyword) <= {*positions, *keywords} and set(needed) <= set(required), name
