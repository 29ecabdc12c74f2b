"""Values as engineers copy them from CAD tools, TLEs and PDFs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import welch

import jaxacs
from jaxacs.files.scenario.source import Source, parse_assignment
from jaxacs.report.explain import explain
from tests.support import BASE, scenario

ORBIT = '[orbit]\nsemi_major_axis = "6978.137 km"\n'
WHEEL = '[actuators.w]\ntype = "wheel"\naxis = [1, 0, 0]\ninertia = "200 gcm2"\n'


def with_inertia(text):
    return scenario(
        base=BASE.replace("[[20, 0, 0.9], [0, 17, 0], [0.9, 0, 15]]", text), changes={"controllers.pd.kd": 0}
    )


@pytest.mark.parametrize("path", ["spacecraft.inertia", "truth.spacecraft.inertia"])
@pytest.mark.parametrize(("products", "sign"), [("positive", 1), ("Negative", -1)])
def test_an_inertia_by_name_is_the_tensor_of_its_masses(path, products, sign):
    points = np.random.default_rng(0).normal(size=(9, 3))  # of 1 kg each
    second = points.T @ points * 1e9
    named = {f"L{a}{a}": np.trace(second) - second[i, i] for i, a in enumerate("xyz")}
    named |= {"xy": sign * second[0, 1], "Izx": sign * second[0, 2], "yz": f"{sign * second[1, 2] / 1e9} kg m2"}
    study = scenario(changes={path: named | {"unit": "grams * square millimeters", "products": products}})
    rate = np.array([0.3, -0.2, 0.5])
    assert_allclose(study.get(path) @ rate, np.cross(points, np.cross(rate, points)).sum(axis=0), rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "flown", "warning"),
    [
        ("[8.333, 8.333, 16.67]", np.diag([8.33433, 8.33433, 16.66867]), "flat plate"),
        ('["833 gm2", "833 gm2", "1.67 kgm2"]', np.diag([0.83433, 0.83433, 1.66867]), "flat plate"),
        ("[[5, 0.031, 0], [0.032, 5, 0], [0, 0, 5]]", [[5, 0.0315, 0], [0.0315, 5, 0], [0, 0, 5]], "mean"),
        (
            '{xx = 5, yy = 5, zz = 5, xz = 0.031, zx = 0.032, products = "positive"}',
            [[5, 0, -0.0315], [0, 5, 0], [-0.0315, 0, 5]],
            "mean",
        ),
    ],
)
def test_an_inertia_wrong_within_its_rounding_is_mended_with_a_warning(text, flown, warning):
    study = with_inertia(text)
    assert_allclose(study.get("spacecraft.inertia"), flown, atol=1e-5)
    assert [warning in line for line in study.warnings() if line.startswith("spacecraft.inertia")] == [True]


def test_any_rounded_plate_is_accepted():
    random = np.random.default_rng(1)
    for _ in range(20):
        points = random.normal(size=(5, 2)) @ random.normal(size=(2, 3))
        exact = np.sum(points**2) * np.eye(3) - points.T @ points
        text = str([[f"{value:.3e}" for value in row] for row in exact]).replace("'", "")
        assert_allclose(with_inertia(text).get("spacecraft.inertia"), exact, atol=2e-3 * exact.max())


def test_an_unphysical_inertia_that_is_allowed_is_flown_as_given():
    study = scenario(changes={"spacecraft": {"inertia": [8.333, 8.333, 16.67], "allow_unphysical_inertia": True}})
    assert np.diag(study.get("spacecraft.inertia")).tolist() == [8.333, 8.333, 16.67]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[8.3300, 8.3300, 16.6700]", "triangle"),
        ("[10, 10, 21]", "triangle"),
        ("[[5, 0.031, 0], [0.034, 5, 0], [0, 0, 5]]", "not symmetric"),
        ("[[5.0, 0.01, 0.0], [0.0, 5.0, 0.0], [0.0, 0.0, 5.0]]", "not symmetric"),
        ("{xx = 5, yy = 5, zz = 5, xy = 1}", "inertia.products: is missing.*SolidWorks"),
        ("{xx = 5, yy = 5, zz = 5, products = 1}", "inertia.products: found 1"),
        ("{xx = 5, yy = 5}", "inertia.zz: is missing"),
        ("{xx = 5, yy = 5, zz = 5, Ixx = 6}", "each element once"),
        ('{xx = 5, yy = 5, zz = 5, unit = "Nm"}', "inertia.unit: 'Nm' is a torque"),
        ('{xx = 5, yy = 5, zz = 5, units = "gm2"}', "did you mean 'unit'"),
        ("{xx = nan, yy = 5, zz = 5}", "finite"),
    ],
)
def test_inertias_that_are_refused(text, message):
    with pytest.raises(jaxacs.InputError, match=message):
        with_inertia(text)


@pytest.mark.parametrize(
    ("path", "value", "spelling"),
    [
        ("orbit.inclination", 5.2, "5.2 deg"),
        ("orbit.raan", -45, "-45 deg"),
        ("reference.yaw", 90, "90 deg"),
        ("reference.yaw", "90", "90 deg"),
        ("actuators.w.max_speed", 6500, "6500 rpm"),
        ("environment.dipole_tilt", 11.5, "11.5 deg"),
    ],
)
def test_a_bare_number_that_can_hardly_be_si_gets_a_warning(path, value, spelling):
    def warnings(given):
        return [line for line in scenario(ORBIT + WHEEL, {path: given}).warnings() if "bare number" in line]

    (only,) = warnings(value)
    assert only.startswith(path) and f'"{spelling}"' in only
    assert warnings(spelling) == warnings(f"{value} {'rad/s' if 'rpm' in spelling else 'rad'}") == warnings(1.5) == []


def with_devices(path, text):
    devices = {"sensors.t": {"type": "star_tracker"}, "sensors.g": {"type": "gyro"}}
    devices |= {"sensors.u": {"type": "attitude", "noise": 0, "distribution": "uniform"}}
    devices |= {"sensors.a": {"type": "attitude", "noise": 0}, "sensors.r": {"type": "rate"}}
    devices |= {"dispersions.sensors.a.noise": {"type": "uniform", "low": 0, "high": 1}}
    noise = {"type": "random", "spread": 0, "period": 1, "distribution": "Normal"}
    devices |= {"faults.f": {"type": "bias", "actuator": "x", "bias": noise}}
    return scenario(WHEEL, devices | {"dispersions.initial.rate": {"type": "normal", "std": 1}, path: text})


@pytest.mark.parametrize(
    ("path", "text", "degrees"),
    [
        ("sensors.t.cross_axis_noise", "6 deg (3σ)", 2),
        ("sensors.t.boresight_noise", "6°, 2-sigma", 3),
        ("sensors.g.turn_on_bias", "6 dps RMS", 6),
        ("sensors.g.angle_random_walk", "6 °/s/√Hz(3 σ)", 2),
        ("sensors.g.angle_random_walk", "6 °/s/√Hz (two-sided)", 6),
        ("sensors.g.angle_random_walk", "6 °/s/√Hz rms, one-sided", 6 / np.sqrt(2)),
        ("sensors.a.noise", "21600 arcsec (3σ)", 2),
        ("sensors.a.noise", "±6 deg [3 sigma]", 2),
        ("sensors.r.noise", "6 dps @ 2σ", 3),
        ("truth.sensors.a.noise", "6 deg (3σ)", 2),
        ("dispersions.sensors.a.noise.high", "6 deg (3σ)", 2),
        ("dispersions.initial.rate.std", "6 dps (3σ)", 2),
        ("faults.f.bias.spread", "3 Nm (3σ)", np.degrees(1)),
        ("sensors.r.proportional", "300 % (3σ)", np.degrees(1)),
        ("sensors.u.noise", "±6 deg", 6),
        ("sensors.g.max_rate", "±6 dps", 6),
        ("actuators.w.max_speed", "+/- 1 rpm", 6),
    ],
)
def test_sigmas_are_read_on_a_deviation_and_plus_minus_on_a_limit(path, text, degrees):
    assert_allclose(np.degrees(with_devices(path, text).get(path)), degrees, rtol=1e-14)


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("sensors.u.noise", "6 deg (3σ)"),
        ("sensors.g.bias", "6 dps rms"),
        ("sensors.g.bias", "±6 dps"),
        ("sensors.t.cross_axis_noise", "6 deg p-p"),
        ("sensors.t.cross_axis_noise", "6 deg 3σ rms"),
    ],
)
def test_they_are_refused_elsewhere(path, text):
    with pytest.raises(jaxacs.InputError, match=f"{path}: found .*(takes no such σ|not one number)"):
        with_devices(path, text)


def test_a_sigma_on_a_requirement_is_pointed_to_its_probability():
    with pytest.raises(jaxacs.InputError, match=r"its `probability`, which is 0\.997 for 3σ"):
        scenario(changes={"requirements.r": {"metric": "max_error", "limit": "15 arcsec (3σ)"}})


@pytest.mark.parametrize(("sides", "one_sided"), [("", np.sqrt(2)), (" (one-sided)", 1)])
def test_a_gyros_readings_have_the_density_that_was_written(sides, one_sided):
    gyro = {"type": "gyro", "angle_random_walk": f"1e-4 rad/s/sqrt(Hz){sides}"}
    flight = jaxacs.simulate(scenario(changes={"sensors.g": gyro, "simulation.duration": 400}))
    noise = np.array([flight[f"g.rate_{axis}"] - flight[f"w{axis}"] for axis in "xyz"])
    assert np.sqrt(welch(noise, fs=10)[1][:, 2:-1].mean()) == pytest.approx(1e-4 * one_sided, rel=0.03)


def test_a_weights_gain_may_be_in_decibels():
    path = "controllers.mu.effort.gain"
    study = jaxacs.load("mu-synthesis", {path: ["0 dB", "6 dB", "40 dB"]})
    assert_allclose(study.get(path), [1, 1.995262, 100], rtol=1e-6)
    with pytest.raises(jaxacs.InputError, match="only where the value is a gain"):
        jaxacs.load("mu-synthesis", {"controllers.mu.effort.numerator": ["6 dB"]})


def test_hertz_on_a_gain_in_reciprocal_seconds_gets_a_warning():
    def input_warnings(kd):
        return scenario(changes={"controllers.pd": {"type": "inertia_pd", "kp": 1, "kd": kd}}).input_warnings

    ((path, text),) = input_warnings("0.5 Hz")
    assert path == "controllers.pd.kd" and "no factor of 2π" in text
    assert input_warnings("0.5 rad/s") == input_warnings("0.5 1/s") == ()


def test_a_body_rate_above_a_turn_a_second_looks_like_degrees():
    ((path, text),) = scenario(changes={"initial.rate": [0, -10, 0]}).input_warnings
    assert path == "initial.rate" and '"-10 deg/s"' in text


@pytest.mark.parametrize(
    ("rows", "spelling"),
    [
        ("initial.yaw\n1\n45", "45 deg"),
        ("initial.rate[0],initial.rate[1],initial.rate[2]\n0,0,0\n0,9,0", "9 deg/s"),
        ("initial.rate\n[0 0 0]\n[0 9 0]", "9 deg/s"),
        ("initial.yaw (rad)\n1\n45", None),
        ("initial.yaw\n1\n450 deg", None),
    ],
)
def test_bare_degrees_are_noticed_in_a_table_of_draws(tmp_path, rows, spelling):
    (tmp_path / "draws.csv").write_text(rows)
    unturned = {"initial.quaternion": None}
    found = scenario('[monte_carlo]\ncases_from = "draws.csv"', changes=unturned, folder=tmp_path).input_warnings
    assert [text.startswith("line 3") and f'"{spelling}"' in text for _, text in found] == [True] * bool(spelling)


def test_bare_degrees_are_noticed_in_a_dispersion_and_forgotten_once_replaced():
    spread = {"dispersions.orbit.inclination": {"type": "uniform", "low": 0, "high": 6}, "orbit.raan": 40}
    study = scenario(ORBIT, spread)
    assert len(study.warnings()) == 2
    assert [line.partition(":")[0] for line in study.set("orbit.raan", 1).warnings()] == [
        "dispersions.orbit.inclination.high"
    ]


@pytest.mark.parametrize("name", ["cubesat-nadir", "saturated-vsc", "neural-smc-2", "flexible-qntsmc"])
def test_the_examples_raise_no_doubt(name):
    assert jaxacs.load(name).input_warnings == ()


def test_check_shows_the_orbit_and_the_devices_as_understood():
    changes = {"orbit.inclination": 97.5, "actuators.w.max_speed": "3000 1/min"}
    changes |= {"sensors.g": {"type": "gyro", "angle_random_walk": "0.005 dps/√Hz", "bias": "2 °/hr"}}
    text = "\n".join(" ".join(line) for line in explain(scenario(ORBIT + WHEEL, changes), ["pd"]))
    assert "altitude 600 km" in text and f"inclination {np.degrees(97.5) % 360:.6g} deg" in text
    assert "inertia 2e-05 kg·m², max_speed 3,000 rpm, so it stores 0.006283 N·m·s" in text
    assert "angle_random_walk 0.3 deg/√h, bias 2 deg/h" in text
    assert "noise density is 0.005 deg/s/√Hz two-sided, or 0.007071 deg/s/√Hz one-sided" in text


def test_types_and_choices_take_any_case_and_pasted_spaces_are_spaces():
    pasted = BASE.replace(" = ", "\u00a0=\u202f").replace(", ", ",\u00a0").replace("-0.03", "−0.03")
    pasted = pasted.replace('"pd"', '"PD"').replace("[simulation]", '[simulation]\nsolver = "RK4"  # it\'s')
    study = Source(pasted + '[controllers."a\u00a0b"]\ntype = "None"', "pasted.toml", None).study
    assert (study.simulation.solver, study.controllers["pd"].type) == ("rk4", "pd")
    assert study.get("initial.rate").tolist() == [0.02, -0.03, 0.01]
    assert list(study.controllers) == ["pd", "a\u00a0b"]
    assert parse_assignment("initial.rate=[1,\u00a02, 3]") == ("initial.rate", [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a." * 500_000 + "a = 1", "line .*shorten the key"),
        ("[truth]\na = " + "[" * 400 + "]" * 400, "test.toml"),
        ("".join(f"a.k{n} = 1\n" for n in range(1001)), "line .*over 1,000 keys with dots"),
        ("".join(f"[sensors.k{n}]\n" for n in range(65)), "sensors: found 65 entries; the limit is 64"),
        ('[truth]\n"spacecraft.inertia" = [1e308, 1e308, 1e308]', "would overflow"),
        ('[indices.r]\ntype = "rpe"\nwindow = 1e308', "indices.r.window: found 1e.308; give a size"),
    ],
    ids=["key", "list", "keys", "tables", "number", "setting"],
)
def test_excess_is_refused(text, message):
    with pytest.raises(jaxacs.InputError, match=message):
        scenario(text)


def test_a_scenario_may_be_pasted_with_its_code_fence():
    assert scenario(base=f"```toml{BASE}```\n").simulation.duration == 10
