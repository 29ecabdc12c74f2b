from pathlib import Path

import pytest

from tests.support import CAMPAIGN


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(CAMPAIGN)
