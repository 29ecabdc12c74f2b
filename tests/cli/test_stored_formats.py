"""What a campaign's files say of themselves."""

import zlib
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import jaxacs
from jaxacs.runs.storage import export
from tests.support import CAMPAIGN

MC = ("mc", "study.toml", "--no-report", "--out", "out")


def test_parquet_files_carry_their_version_and_a_newer_one_is_refused(cli):
    cli(*MC, "--chunk", 100)
    parts = sorted(Path("out").glob("*/*.parquet"))
    assert [pq.read_schema(part).metadata[b"format_version"] for part in parts] == [b"1"] * 4
    last = parts[1]
    pq.write_table(pq.read_table(last).replace_schema_metadata({"format_version": "2"}), last)
    last.rename(last.with_stem(f"{last.stem[:-8]}{zlib.crc32(last.read_bytes()):08x}"))
    with pytest.raises(jaxacs.InputError, match=r"000000100.*parquet: has format version 2.*upgrade"):
        jaxacs.open_results("out")


@pytest.mark.parametrize("name", ["x", "größe", "the reaction wheel on the roll axis"])
def test_the_matlab_guard_knows_the_size_of_the_file(cli, monkeypatch, name):
    Path("study.toml").write_text(CAMPAIGN.replace('"x"', f'"{name}"').replace("\nx =", f'\n"{name}" ='), "utf-8")
    sizes = []
    for cases in (200, 2200):
        cli(*MC, "--cases", cases, "--resume")
        assert cli("export", "out")[0] == 0
        sizes.append((export.matlab_bytes(jaxacs.open_results("out")), Path("out/cases.mat").stat().st_size))
    (small, small_file), (large, large_file) = sizes
    assert large - small == pytest.approx(large_file - small_file, abs=32)
    monkeypatch.setattr(export, "MAX_MATLAB_BYTES", large - 1)
    status, output = cli("export", "out")
    assert (status, "parquetDatastore" in output, Path("out/cases.mat").stat().st_size) == (2, True, large_file)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("summary.json", '"cases"', '"case"'),
        (".jaxacs.json", '"summary.json"', "1"),
        (".jaxacs.json", "report.html", ""),
    ],
)
def test_json_that_has_lost_its_meaning_is_called_damaged(cli, name, old, new):
    cli(*MC)
    Path("out", name).write_text(Path("out", name).read_text("utf-8").replace(old, new), "utf-8")
    status, output = cli("report", "out")
    assert (status, f"{name}: is missing or damaged" in output) == (2, True), output
