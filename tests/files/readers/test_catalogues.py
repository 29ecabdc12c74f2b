"""TLEs and OMMs as catalogues give them: many in a file, with comments, blank fields and other theories."""

import json

import pytest
from numpy.testing import assert_allclose
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from sgp4.io import fix_checksum

import jaxacs
from tests.files.readers.test_orbits import OMM, OMM_KVN, from_file, refusal
from tests.truth.sky.support import LOW, dated


def changed(lines, row, column, text):
    line = lines[row]
    return [*lines[:row], fix_checksum(line[:column] + text + line[column + len(text) :]), *lines[row + 1 :]]


def renumbered(number, inclination):
    return changed(
        changed(changed(LOW, 0, 2, f"{number}U 26{inclination:03}A"), 1, 2, number), 1, 8, f"{inclination:3}"
    )


TLES = {"FIRST (A)": renumbered("00005", 10), "2 ND SAT": renumbered("A0001", 20), "DEB": renumbered("99003", 30)}
RECORDS = [export_omm(Satrec.twoline2rv(*lines), name) for name, lines in TLES.items()]


def kvn(record):
    return "".join(f"{key} = {value}\n" for key, value in record.items())


def csv(*records):
    return "\n".join(",".join(map(str, cells)) for cells in [records[0], *(record.values() for record in records)])


def xml(record):
    return '<omm version="2.0">' + "".join(f"<{key}>{value}</{key}>" for key, value in record.items()) + "</omm>"


CATALOGUES = {
    "3le": (
        "tle",
        "1 week of elements, from the operator's own tracking\n"
        + "".join(f"0 {name}\n{one}\n{two}\n" for name, (one, two) in TLES.items()),
    ),
    "kvn": ("omm", "".join(f"CCSDS_OMM_VERS = 2.0\n{kvn(record)}" for record in RECORDS)),
    "bare kvn": ("omm", "".join(map(kvn, RECORDS))),
    "xml": ("omm", f"<ndm>{''.join(map(xml, RECORDS))}</ndm>"),
    "json": ("omm", json.dumps([record | {"NORAD_CAT_ID": float(record["NORAD_CAT_ID"])} for record in RECORDS])),
    "csv": ("omm", csv(*RECORDS[:2], RECORDS[2] | {"BSTAR": "n/a"})),
}


def elements_of(lines):
    return dated({"orbit": {"tle": lines}}).orbit.tle


@pytest.mark.parametrize(("key", "text"), CATALOGUES.values(), ids=CATALOGUES)
def test_a_satellite_is_picked_by_name_number_or_designator(key, text, tmp_path):
    def picked(satellite):
        return from_file(tmp_path, key, text, {"orbit.satellite": satellite}).orbit.element_set

    for labels, name in [(["first (a)", 5, "00005"], "FIRST (A)"), (["2 ND SAT", 100001, "2026-020A"], "2 ND SAT")]:
        assert_allclose([picked(label) for label in labels], [elements_of(TLES[name])] * 3, rtol=1e-13)
    unpicked = refusal(picked, None)
    assert "found 3 satellites; pick one with the orbit's key satellite" in unpicked
    assert unpicked.endswith("FIRST (A) (5), 2 ND SAT (100001), DEB (99003)")
    assert "it has no satellite 'SAT'; remove that key, or make it one of: 2 ND SAT (100001)," in refusal(picked, "SAT")


def test_a_pick_is_never_guessed_or_ignored(tmp_path):
    debris = "\n".join(line for number in range(12) for line in ["DEB", *renumbered(f"7{number:04}", 40)])
    message = refusal(from_file, tmp_path, "tle", debris, {"orbit.satellite": "DEB"})
    assert "found 12 satellites called 'DEB'; give the number of one: DEB (70000)," in message
    assert message.endswith("DEB (70009) and 2 more")
    assert "it has no satellite 7" in refusal(dated, {"orbit": {"tle": LOW, "satellite": 7}})
    assert "orbit.satellite: it picks one out of a tle" in refusal(dated, {"orbit.satellite": 7})
    with pytest.raises(jaxacs.InputError, match="picked as the file is read"):
        dated({"orbit": {"tle": LOW}}).set("orbit.satellite", 7)


@pytest.mark.parametrize(
    "text",
    [
        OMM_KVN.replace("COMMENT x = 1", 'COMMENT The mean motion, EPOCH and BSTAR\nCOMMENT {"a": 1}'),
        f'<ndm><!--\nmean motion\n{{"a": 1}}\n--><COMMENT>\nEPOCH = 1\n</COMMENT>{xml(OMM)}</ndm>',
        "# EPOCH = the date of the mean motion\n" + csv(OMM),
        json.dumps({"COMMENT": "EPOCH = that of the mean motion"} | OMM, indent=0),
    ],
    ids=["kvn", "xml", "csv", "json"],
)
def test_no_comment_changes_what_a_file_is_taken_for(text, tmp_path):
    assert_allclose(from_file(tmp_path, "omm", text).orbit.omm, elements_of(LOW), rtol=1e-13)


def test_a_blank_field_of_a_tle_is_zero():
    for column, width in [(9, 8), (33, 10), (44, 8), (62, 1), (64, 4)]:
        assert elements_of(changed(LOW, 0, column, " " * width)) == elements_of(LOW)
    assert elements_of(changed(LOW, 0, 53, " " * 8)) == elements_of(LOW)._replace(bstar=0)


@pytest.mark.parametrize(("kind", "theory"), [("1", "SGP"), ("3", "PPT3"), ("4", "SGP4-XP"), ("6", "special")])
def test_elements_of_another_theory_are_refused_by_its_name(kind, theory, tmp_path):
    message = f"its ephemeris type is {kind}, for {theory}"
    assert message in refusal(elements_of, changed(LOW, 0, 62, kind))
    for write in (kvn, csv, json.dumps):
        assert message in refusal(from_file, tmp_path, "omm", write(OMM | {"EPHEMERIS_TYPE": kind}))


def test_an_old_deep_space_tle_is_read_with_a_warning():
    high = changed(changed(LOW, 0, 62, "3"), 1, 52, " 2")
    assert "old sense of SDP4" in dated({"orbit": {"tle": high}}).warnings()[0]
