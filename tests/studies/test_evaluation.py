"""`evaluate` and `simulate` over a campaign's cases, alone and under the user's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxacs
from jaxacs.engine import Engine
from tests.support import CAMPAIGN, INERTIA, central_difference, scenario

CASES = np.array([77, 3, 3, 150, 0])
UNLIMITED = {f"actuators.{axis}.max_torque": None for axis in "xyz"}


def study(changes=None, **more):
    return scenario(changes=changes, base=CAMPAIGN, **more)


@pytest.mark.parametrize("sampling", ["random", "sobol", "a file"])
def test_the_cases_are_the_campaigns_own(sampling, tmp_path):
    pd.DataFrame({"initial.yaw": np.linspace(0, 1, 200)}).to_csv(tmp_path / "draws.csv", index=False)
    how = {"monte_carlo.cases_from": "draws.csv"} if sampling == "a file" else {"monte_carlo.sampling": sampling}
    seeded = study(how | {"monte_carlo.seed": 5}, folder=tmp_path)
    table = jaxacs.monte_carlo(seeded, controllers="stiff").iloc[CASES]
    assert table.itae.nunique() == 4
    assert_array_equal(jaxacs.evaluate(seeded, "stiff", cases=CASES)["itae"], table.itae)
    traced = jax.jit(lambda cases: jaxacs.evaluate(seeded, "stiff", cases=cases))(CASES)
    assert_allclose(traced["itae"], table.itae, rtol=1e-13)


def test_any_shape_of_cases_and_a_vmap_over_them_agree_on_either_engine():
    base = study()
    flat = jaxacs.evaluate(base, cases=range(6))["effort"]
    assert_array_equal(jaxacs.evaluate(base, cases=np.arange(6).reshape(2, 3))["effort"], flat.reshape(2, 3))
    for engine in ("kernel", "xla"):
        each = jax.vmap(lambda case, engine=engine: jaxacs.evaluate(base, cases=case, engine=engine)["effort"])
        assert_allclose(each(jnp.arange(6)), flat, rtol=1e-12)


def test_a_random_key_picks_a_case_that_no_campaign_flies():
    base, keys = study(), jax.random.split(jax.random.key(0), 3)
    flights = jaxacs.simulate(base, cases=keys, columns="wx", every=50)
    assert len(set(flights.cases.tolist())) == 3 and flights.cases.min() > 100_000_000
    assert_array_equal(flights.metrics["itae"], jaxacs.evaluate(base, cases=flights.cases.tolist())["itae"])
    with pytest.warns(jaxacs.ScenarioWarning, match="look like keys of PRNGKey"):
        jaxacs.evaluate(base, cases=jax.random.PRNGKey(3))


def test_a_gradient_runs_on_the_kernel_and_passes_through_the_draws_and_the_kept_columns():
    base, engine = study({"dispersions.controllers.pd.kd": {"type": "uniform", "low": 4, "high": 6}}), Engine()

    def loss(x, cases):
        # The inertia is drawn about its nominal value, of which PD knows nothing.
        varied = base.set("controllers.pd.kp", x[0]).set("spacecraft.inertia", x[1] * INERTIA)
        flights = jaxacs.simulate(varied, cases=cases, columns=["wx", "error_angle"], every=7, engine=engine)
        return (flights["wx"] ** 2).mean() + flights["error_angle"][:, -1].max() + flights.metrics["itae"].std()

    both, x = jax.jit(jax.value_and_grad(loss)), np.array([4.0, 1.1])
    assert_allclose(both(x, CASES)[1], central_difference(lambda at: both(at, CASES)[0], x), rtol=1e-6)
    assert abs(both(x, CASES)[1]).min() > 1e-3
    assert engine.record.used == {"kernel": {"cpu"}}


@pytest.mark.parametrize("every", [1, 3, 10, 64, 1000])
def test_the_columns_that_are_kept_are_those_of_the_whole_flight(every):
    base = study()
    whole = jaxacs.simulate(jaxacs.case_of(base, 77))
    flights = jaxacs.simulate(base, cases=CASES, columns=["x.output", "qw"], every=every)
    assert list(flights.columns) == ["x.output", "qw"]
    assert_array_equal(flights["x.output"][0], whole["x.output"][::every])
    assert_array_equal(flights.time, whole.time[::every])
    assert flights.metrics["itae"][0] == whole.metrics["itae"]


def test_a_batch_becomes_a_frame_and_a_dataset_with_units():
    flights = jaxacs.simulate(study(), cases=CASES, columns=["x.output", "qw"], every=10)
    data, frame = flights.to_xarray(), flights.to_frame()
    assert dict(data.sizes) == {"case": 5, "time": 11}
    units = {name: data[name].units for name in ("x.output", "qw", "time", "itae", "final_error")}
    assert units == {"x.output": "N*m", "qw": "1", "time": "s", "itae": "s**2", "final_error": "rad"}
    assert data["qw"].sel(case=150, time=4.0) == flights["qw"][3, 4] == frame.query("case == 150 and t == 4").qw.item()
    assert data["status"].values.tolist() == flights.status.tolist() == ["ok"] * 5
    assert jaxacs.simulate(study()).to_xarray()["wx"].dims == ("time",)


def test_a_diverged_case_is_warned_of_and_can_be_left_out_of_a_gradient():
    wild = study(UNLIMITED | {"dispersions.controllers.pd.kd": {"type": "log_uniform", "low": 5, "high": 2e4}})
    with pytest.warns(jaxacs.ScenarioWarning, match="cases have the status 'diverged'"):
        metrics = jaxacs.evaluate(wild, cases=range(16))

    def loss(kp, cases):
        return jnp.nanmean(jaxacs.evaluate(wild.set("controllers.pd.kp", kp), cases=cases)["itae"])

    slope, sound = jax.grad(loss), np.flatnonzero(metrics["status"] == 0)
    assert 0 < len(sound) < 16
    assert_allclose(slope(4.0, np.arange(16)), slope(4.0, sound), rtol=1e-12)


def unknown_torque(changes, **columns):
    names = [f"{name}_{axis}" for name in ("unknown_torque", "torque") for axis in "xyz"]
    flight = jaxacs.simulate(scenario(changes=changes), columns=[*names, "x.command"], **columns)
    return np.stack([flight[name] for name in names], axis=1), flight["x.command"]


def test_the_unknown_torque_is_the_disturbance_and_the_fault():
    steady = {"disturbances.steady": {"type": "constant", "torque": [0.1, -0.2, 0.3]}}
    weak = {"faults.loss": {"type": "effectiveness", "actuator": "x", "effectiveness": 0.25}}
    torques, command = unknown_torque(steady | weak | {"controllers.pd.kp": 20, "simulation.control_period": 0.01})
    assert abs(command).max() == 5  # so that the demand is not what was sent
    assert_allclose(torques[:, 3], command, atol=1e-14)
    assert_allclose(torques[:, :3] - np.outer(command, [-0.75, 0, 0]), np.tile([0.1, -0.2, 0.3], (1001, 1)), atol=2e-5)


def test_the_momentum_of_wheels_is_no_unknown_torque():
    wheel = {"type": "wheel", "inertia": 1e-3, "initial_speed": 5000}
    wheels = {f"actuators.{name}": wheel | {"axis": axis} for name, axis in zip("xyz", np.eye(3), strict=True)}
    torques, _ = unknown_torque(wheels)
    assert abs(torques[:, 3:]).max() > 1
    assert abs(torques[:, :3]).max() < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cases": 64}, r"cases: found 64; give range\(64\)"),
        ({"cases": [0.5]}, "give whole numbers"),
        ({"cases": []}, "give whole numbers"),
        ({"cases": [True]}, "give whole numbers"),
        ({"cases": [-1]}, "from 0 to 4,294,967,295"),
        ({"cases": [2**32]}, "from 0 to 4,294,967,295"),
        ({"columns": ["wxx"]}, "columns: unknown column 'wxx'; did you mean 'wx'"),
        ({"columns": []}, "give a list of names"),
        ({"every": 0}, "every: found 0"),
        ({"every": 0.5}, "every: found 0.5"),
        ({"cases": range(10**6)}, "at most 500,000,000 numbers"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(jaxacs.InputError, match=message):
        jaxacs.simulate(study(), **arguments)


def test_a_traced_number_that_no_case_has_is_an_error_when_the_program_runs():
    base = study()
    with pytest.raises(Exception, match="found a number that no case has"):
        jax.block_until_ready(jax.jit(lambda cases: jaxacs.evaluate(base, cases=cases))(CASES - 1))


def test_a_known_array_can_be_set_within_a_jit():
    base, kp = scenario(), jnp.full(3, 7.0)
    traced = jax.jit(lambda: jaxacs.evaluate(base.set("controllers.pd.kp", kp))["itae"])()
    assert_allclose(traced, jaxacs.evaluate(base.set("controllers.pd.kp", kp))["itae"], rtol=1e-13)
