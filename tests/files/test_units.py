"""Units as datasheets and CAD tools print them. The values are worked out by hand, or by pint."""

import math
import random

import pint
import pytest

from jaxacs import InputError
from jaxacs.core.modelling.fields import GAIN
from jaxacs.files.units import factor, to_si, vocabulary

DEGREE, TURN, POUND, POUND_FORCE, INCH = math.pi / 180, 2 * math.pi, 0.45359237, 4.4482216152605, 0.0254
SPELLINGS = [
    (
        "rad/s",
        TURN / 60,
        "min⁻¹|1/min|/min|min-1|min^-1|per minute|RPM|Rpm|r/min|r.p.m.|rev/min|revolutions per minute",
    ),
    ("rad/s", TURN / 86400, "1/day|d-1|per day|revs/day|orbits per day|REV/DAY"),
    ("rad/s", TURN, "Hz|hz|HZ|hertz|rps|cycles/s"),
    ("rad/s", 1, "1/s|s⁻¹|rad s-1|rad/sec|RAD/S|rad·s⁻¹|radians per second"),
    ("rad/s", DEGREE, "dps|DPS|°/s|º/sec|Deg/Sec|degrees/second|deg / s"),
    ("rad/s", DEGREE / 3600, "°/h|°h-1|°h⁻¹|deg/hr|DEG/HR|DEG/H|dph|arcsec/s|″/s"),
    ("1/s", 1 / 60, "1/min|rad/min"),
    ("rad/s", DEGREE, "°s-1"),
    ("rad/s**0.5", DEGREE / 60, "°h-1/2|°h^-0.5|deg/sq-rt-hr|deg/Sqrt[hr]"),
    ("rad/s**0.5", DEGREE, "°/s-rms/√Hz|dps rms/√Hz"),
    ("N*m", 1e-3, "milli-Nm|milliNm|milli-newton-metres|mN x m"),
    ("N*m*s", 1e-3, "milli-Nms|mN-ms"),
    ("T", 1e-7, "milli-gauss"),
    ("rad", DEGREE / 3600, "arcsec|arc sec|arc-seconds|″|\"|''|asec|ARCSEC|Arcsecond"),
    ("rad", 1e-6, "µrad|μrad|urad|microradians|URAD"),
    ("rad", math.pi, "pi rad"),
    ("rad/s**0.5", DEGREE / 60, "°/√hr|°/√h|deg/rt-hr|deg/rthr|deg/root-hour|deg/sqrt(hr)|deg/h^0.5|deg/hr^1/2|°/h½"),
    ("rad/s**0.5", DEGREE / 60, "deg/h^(1/2)|deg h-1/2|deg per root hour|deg/sqrt hr|deg/√(h)|DEG/SQRT(HR)"),
    ("rad/s**0.5", DEGREE, "deg/sec/sqrt(hz)|°/s/√Hz|dps/rtHz|dps/√Hz|(°/s)/√Hz|°/s√Hz|deg/s/Hz^0.5"),
    ("rad/s**0.5", DEGREE / 1000, "mdps/√Hz|mdeg/s/rt-Hz"),
    ("rad/s**1.5", DEGREE / 216000, "deg/h/√h|°/h√h|deg/hr^1.5|deg/h^3/2|deg/h1.5"),
    ("rad/s**0.5", DEGREE, "°/sec/√Hz rms|°/s/√Hz (RMS)|dps/√Hz, 1σ"),
    ("rad/s", TURN / 60, "rot/min|rotations per minute"),
    ("rad", DEGREE / 100, "cdeg"),
    ("Pa", 1e-6, "µPa"),
    ("T", 1e-7, "mOe"),
    ("A*m**2", 1, "A-turn-m2|ampere-turns m²"),
    ("A*m**2", 1e-3, "pole-cm|unit pole cm"),
    ("kg*m**2", 1, "Nm/(rad/s^2)|N-m-s^2/rad"),
    ("N*m*s", 1, "Js|kg*m^2*rad/s"),
    ("N*m", 1, "N-m|N.m|N m|Nm|NM|nm|n-m|N·m|N⋅m|N\u00a0m|newton-metres|Newton meter|J"),
    ("N*m", 1e-3, "mNm|mN-m|mnm|Nmm|N-mm|millinewton meters"),
    ("N*m", 1e6, "MN*m|MNm"),
    ("N*m", POUND_FORCE * INCH / 16, "oz-in|in-oz|ozin|oz.in.|ozf·in|OZ-IN|ounce-inches"),
    ("N*m", POUND_FORCE * INCH * 12, "ft-lb|lb-ft|ft-lbs|ft·lbf|ftlb|foot-pounds|pound-force feet"),
    ("N*m", 9.80665e-5, "gf-cm|gfcm"),
    ("N*m*s", 1e-3, "mNms|mN-m-s|mNm·s|mNm-sec|mN.m.s"),
    ("N*m*s", POUND_FORCE * INCH * 12, "ft-lb-sec|ft·lbf·s|slug-ft2/s"),
    ("N*m*s/rad", 1, "Nms/rad|Nm/(rad/s)|N-m/rad/sec|Nms"),
    ("N*m*s/rad", 60e-6 / TURN, "mNm/krpm|µNm/rpm"),
    ("kg*m**2", 1, "kgm2|kg-m2|kg.m2|kg m²|kgm^2|KG*M^2|Nms^2|Nms²|N-m-s2|kilogram meter squared|Kg·m2"),
    ("kg*m**2", 1e-7, "gcm²|gcm2|g-cm2|gm-cm2"),
    ("kg*m**2", 1e-9, "gmm2|g mm^2|grams * square millimeters"),
    ("kg*m**2", 1e-6, "kgmm2|KILOGRAM * MM^2"),
    ("kg*m**2", POUND * INCH**2, "lb-in2|lbm·in²|lbin2|lbmass in^2|pounds * square inches|POUND * INCH^2"),
    ("kg*m**2", POUND_FORCE * INCH, "lb-in-s2|in-lb-sec²|lbf·in·s^2"),
    ("kg*m**2", POUND_FORCE * INCH / 16, "oz-in-sec2|oz-in-s²"),
    ("kg*m**2", POUND_FORCE * INCH * 12, "slug-ft2|slug ft²|slugs*ft^2"),
    ("A*m**2", 1, "Am2|Am²|Am^2|A-m2|A.m2|am2|AM2|J/T|amp-m2"),
    ("T", 1e-4, "gauss|Gauss|G|Gs|GAUSS"),
    ("T", 1e-7, "mG|mgauss|milligauss|mGauss"),
    ("T", 1e-9, "nT|nt|NT|gamma|nanotesla"),
    ("s", 1e-3, "ms|msec|MS|milliseconds"),
    ("m", 1e3, "km|KM|Km|kilometres"),
    ("Pa", 1e6, "MPa|mpa|N/mm2"),
    ("m/V", 1e-12, "pm/V|pC/N"),
    ("kg/m**3", 1, "kg m-3|kg/m3|kg per cubic meter"),
    ("percent", 1e-4, "ppm"),
]


@pytest.mark.parametrize(("unit", "size", "spellings"), SPELLINGS)
def test_spellings(unit, size, spellings):
    found = {given: to_si(f"3 {given}", unit) for given in spellings.split("|")}
    assert found == pytest.approx(dict.fromkeys(found, 3 * size), rel=1e-12, abs=0)


@pytest.mark.parametrize("number", ["2.5e-3", "2.5×10⁻³", "2.5 x 10^-3", "+.0025", "2.5E−3"])
def test_numbers(number):
    assert to_si(f"{number} Nm", "N*m") == 0.0025


@pytest.mark.parametrize(("text", "gain"), [("0 dB", 1), ("20 dB", 10), ("−40 db", 0.01), ("50 %", 0.5), ("3", 3)])
def test_decibels_on_a_gain_are_a_ratio_of_amplitudes(text, gain):
    assert to_si(text, GAIN) == pytest.approx(gain)


@pytest.mark.parametrize(
    ("text", "unit", "reason"),
    [
        ("3 dB", "", "only where the value is a gain"),
        ("3 dB", "N*m", "only where the value is a gain"),
        ("3 dBm", "W", "not a unit"),
        ("3 octave", "", "not a unit"),
        ("3 mil", "rad", "milliradian"),
        ("3 mils", "m", "thou"),
        ("3 grad", "rad", "deg or gon"),
        ("3 as", "s", "attosecond"),
        ("3 gr*cm^2", "kg*m**2", "grain"),
        ("3 ton*m^2", "kg*m**2", "three sizes"),
        ("270 nm", "m", "nautical miles"),
        ("3 Mrad", "rad", "megaradian"),
        ("3 MT", "T", "megatesla"),
        ("3 MNM", "N*m", "differ 1e.09 times"),
        ("3 cps", "rad/s", "counts_per_second"),
        ("3 1/h", "rad/s", "rad, deg or rev"),
        ("3 Nm/Hz", "N*m*s/rad", "rad, deg or rev"),
        ("3 1/sqrt(h)", "rad/s**0.5", "rad, deg or rev"),
        ("3 mN", "N*m", "is a force, and this is a torque"),
        ("3 mNm", "N*m**2", "is a torque"),
        ("3 Nms", "N*m", "is an angular momentum"),
        ("3 kg-cm", "N*m", "kgf"),
        ("3 sec", "rad", "is a time, and this is an angle"),
        ("3 Hz", "s", "is a frequency"),
        ("3 deg/h^1/2", "rad/s", "is an angle random walk"),
        ("3 arcsec (3σ)", "rad", "divide 3σ by 3"),
        ("3 g-cm-s2", "kg*m**2", "kgf or gf"),
        ("3 orbits", "s", "not as its period"),
        ("±3 deg", "rad", "not one number"),
        ("6 000 rpm", "rad/s", "no commas or spaces"),
        ("3 m/2", "m", "not a product of units"),
    ],
)
def test_a_refusal_gives_its_reason(text, unit, reason):
    with pytest.raises(InputError, match=reason):
        to_si(text, unit)


def test_no_word_of_pints_is_read_as_another_amount_of_the_same_thing():
    """pint checks our list, and every symbol of its own is either refused or keeps its value."""
    registry, agreed, differed = pint.UnitRegistry(), 0, set()
    ours = ("s", "m", "kg", "N", "N*m", "W", "Pa", "T", "V", "A", "ohm", "Wb", "rad", "rad/s")
    units = {registry.Unit(unit).dimensionality: unit for unit in ours}
    for word in {*vocabulary._symbols(), *registry}:
        try:
            theirs = registry.Quantity(1.0, registry.get_name(word))
            unit = units[theirs.dimensionality]
            found, expected = factor(word, unit), theirs.m_as(unit)
        except (InputError, pint.PintError, KeyError, ValueError, TypeError):
            continue
        agreed += 1
        counts_cycles = word.lower().endswith(("hz", "hertz", "beats_per_minute"))
        if found != pytest.approx(expected * (TURN if counts_cycles else 1), rel=1e-9):
            differed.add(word)
    assert agreed > 400
    assert differed == set()


def test_any_text_is_read_or_refused():
    pieces = [*"Nmskg°/*^()-.√²⁻ 129e", "deg", "Hz", "sqrt", "oz", "per ", "**", "99", "square ", "dB", "_", "nan"]
    generator, read = random.Random(0), 0
    for _ in range(4000):
        text = "1 " + "".join(generator.choices(pieces, k=generator.randint(1, 7)))
        try:
            read += math.isfinite(to_si(text, generator.choice(["s", "kg*m**2", "rad/s", "N*m", "", GAIN])))
        except InputError as error:
            assert "give" in error.message or "write" in error.message
    assert read > 20
