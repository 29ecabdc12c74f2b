"""Places and stars as maps and catalogues give them."""

import math
import random

import numpy as np
import pytest

from jaxacs import InputError
from jaxacs.files.units import to_si
from tests.support import scenario

SITE = '[orbit]\naltitude = "600 km"\n[reference]\ntype = "ground"\nlatitude = "12°30′S"\nlongitude = "45.5 W"\n'
SOUTH = (
    "12.51°S|12.51 S|12.51s|S12.51|S 12.51°|12.51 deg S|12.51 degS|12.51 degrees south|12.51 degrees_south|12.51º S|"
    "12°30′36″S|12° 30' 36\" S|12°30'36''S|12°30.6'S|S 12° 30.6|12 30 36 S|12:30:36S|12d30m36s S|12d30m36sS|"
    "-12°30′36″|−12:30:36|-12d30m36s|-12.51 degrees|-12.51 degs|-12.51°"
)


def test_every_spelling_of_a_latitude():
    found = {text: math.degrees(to_si(text, "rad", "latitude")) for text in SOUTH.split("|")}
    assert found == pytest.approx(dict.fromkeys(found, -12.51), rel=1e-14)


def test_any_longitude_keeps_its_arcseconds_and_its_side():
    generator = random.Random(0)
    for seconds in (-1800, *(generator.randint(-648_000, 648_000) for _ in range(200))):
        size = f"{abs(seconds) // 3600}°{abs(seconds) // 60 % 60:02}′{abs(seconds) % 60:02}″"
        for text in (f"{size}W", f"-{size}") if seconds < 0 else (f"E {size}", f"+{size}"):
            assert math.degrees(to_si(text, "rad", "longitude")) * 3600 == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["6h45m09s", "6h 45.15m", "6.7525 h", "101°17′15″"])
def test_a_right_ascension_may_be_in_hours(text):
    assert math.degrees(to_si(text, "rad", "right_ascension")) == pytest.approx(101.2875)


@pytest.mark.parametrize(
    ("text", "role", "reason"),
    [
        ("45°W", "latitude", "may be swapped"),
        ("12°N", "longitude", "may be swapped"),
        ("-12°S", "latitude", "both a sign and a hemisphere"),
        ("12,5°S", "latitude", "decimals take a point"),
        ("04530.00 W", "longitude", "at most 360°"),
        ("12°75′S", "latitude", "below 60"),
        ("12.5°30′", "latitude", "only the last part"),
        ("06:45:09", "right_ascension", "in hours or in degrees"),
        ("45°W", "", "not a unit"),
    ],
)
def test_refusals(text, role, reason):
    with pytest.raises(InputError, match=reason):
        to_si(text, "rad", role)


def test_a_hemisphere_is_read_wherever_a_place_is_given(tmp_path):
    (tmp_path / "draws.csv").write_text("reference.longitude\n10°W\n20°30′E\n", encoding="utf-8")
    changes = {"simulation.epoch": "2025-07-04", "truth.reference.latitude": "13 S"}
    changes |= {"dispersions.reference.latitude": {"type": "uniform", "low": "14°S", "high": "1°N"}}
    study = scenario(SITE, changes)
    paths = (
        "nominal.reference.latitude",
        "reference.longitude",
        "truth.reference.latitude",
        "dispersions.reference.latitude.low",
    )
    np.testing.assert_allclose(np.degrees(list(map(study.get, paths))), [-12.5, -45.5, -13, -14])
    listed = scenario(SITE, {"simulation.epoch": "2025-07-04", "monte_carlo.cases_from": tmp_path / "draws.csv"})
    np.testing.assert_allclose(np.degrees(listed.monte_carlo.cases_from["reference.longitude"]), [-10, 20.5])
