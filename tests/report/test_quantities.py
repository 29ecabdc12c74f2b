import math

import pytest

from jaxacs.report.quantities import angle_unit, shown


@pytest.mark.parametrize(("degrees", "expected"), [(0.01, "36 arcsec"), (2, "2 deg")])
def test_small_angles_are_shown_in_arcseconds(degrees, expected):
    assert shown(math.radians(degrees), angle_unit(math.radians(degrees))) == expected
