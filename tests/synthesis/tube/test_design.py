"""The law on the model that it was designed for, outside the loop."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

import jaxacs
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.flight.allocation.least_commands import least_commands
from jaxacs.flight.controllers.tube import Planner
from jaxacs.flight.qp import INFEASIBLE, SOLVED
from jaxacs.synthesis.tube.vehicle import command_rows
from tests.support import central_difference
from tests.synthesis.tube.vehicles import FULL_INERTIA, PYRAMID, law_for, paper, paper_tube, start

plan = jax.jit(Planner.plan)
NO_TORQUE = np.zeros(3)


@jax.jit
def fly(law, starts, kicks):
    """Each sample's state, torque less the trim, and status, by case."""

    def step(carry, kick):
        memory, state = carry
        memory, status = law.respond(memory, state)
        return (memory, law.model.a @ state + law.model.b @ memory.torque + kick), (state, memory.torque, status)

    return jax.vmap(lambda state, own: jax.lax.scan(step, (law.init(None), state), own)[1])(starts, kicks)


def vertex_kicks(rng, cases):
    """Each case changes sign at its own pace, from never to every sample."""
    flips = rng.random((cases, 25, 3)) < rng.random((cases, 1, 1))
    signs = rng.choice([-1, 1], (cases, 1, 3)) * (-1) ** np.cumsum(flips, axis=1)
    return np.concatenate([0 * signs, 0.01 * signs], axis=-1)


def test_first_moves_equal_the_prototypes():
    law = law_for(paper())
    np.testing.assert_allclose(plan(law.planner, start(0.1), NO_TORQUE)[1], law.gain @ start(0.1), atol=1e-15)
    np.testing.assert_allclose(plan(law.planner, start(0.5), NO_TORQUE)[1], [-0.018156, 0.018186, -0.021074], atol=5e-7)
    for outside in (np.array([0, 0.9, 0, 0, 0.05, 0]), start(0.95)):
        assert plan(law.planner, outside, NO_TORQUE)[2] == INFEASIBLE


def test_the_nominal_motion_costs_what_the_prototypes_does():
    states, torques, _ = map(np.array, fly(law_for(paper()), np.tile(start(0.5), (16, 1)), np.zeros((16, 25, 6))))
    np.testing.assert_allclose(((states[0] ** 2).sum() + 100 * (torques[0] ** 2).sum()) / 2, 0.898653, atol=5e-7)


def test_a_constant_step_leaves_an_offset():
    states, torques, _ = fly(law_for(paper()), np.zeros((16, 6)), np.tile([0, 0, 0, 0.01, 0.01, 0.01], (16, 25, 1)))
    np.testing.assert_allclose(np.array(states)[0, -1], [0.08040, 0.08016, 0.05989, 0.005, 0.005, 0.005], atol=1e-5)
    np.testing.assert_allclose(np.array(torques)[0, -1], [-0.008, -0.008, -0.006], atol=5e-5)


@pytest.mark.parametrize(("max_rate", "fastest"), [(1, 0.1), (0.03, 0.0125)])
def test_plans_equal_daqps_on_the_textbook_form_of_the_problem(max_rate, fastest):
    daqp = pytest.importorskip("daqp")
    scenario = paper(max_rate=max_rate)
    tube, law = jax.device_get(scenario.controllers["tube"].sets(scenario)), law_for(scenario)
    # Each state as a matrix on (v₀ … v₂₉, z₀).
    states, inputs = [np.eye(6, 96, 90)], np.eye(90, 96).reshape(30, 3, 96)
    for torque in inputs:
        states.append(tube.model.a @ states[-1] + tube.model.b @ torque)
    stacked = np.vstack([*states, *inputs])
    hessian = stacked.T @ block_diag(np.eye(180), tube.lqr.cost, 100 * np.eye(90)) @ stacked
    tightened = tube.limits.rows[:, :9] / tube.room[:, None]
    rows = [tightened @ np.vstack(pair) for pair in zip(states, inputs, strict=False)]
    rows = np.vstack([*rows, *(tube.terminal[: tube.terminal_steps] @ states[-1])])[6:]

    verdicts = []
    for state in np.random.default_rng(1).uniform(-1, 1, (150, 6)) * np.repeat([0.95, fastest], 3):
        centre, slope = rows[:, 90:] @ state, hessian[:90, 90:] @ state
        problem = map(np.ascontiguousarray, (hessian[:90, :90], slope, rows[:, :90], 1 - centre, -1 - centre))
        expected, _, flag, _ = daqp.solve(*problem, primal_tol=1e-10)
        _, torque, status = plan(law.planner, state, NO_TORQUE)
        verdicts.append(flag == 1 and abs(tightened[:6, :6] @ state).max() <= 1)
        assert status == (SOLVED if verdicts[-1] else INFEASIBLE)
        if verdicts[-1]:
            np.testing.assert_allclose(torque, expected[:3], atol=1e-10)
    assert 30 < sum(verdicts) < 130


@pytest.mark.parametrize(
    "options",
    [{}, {"max_rate": 0.06}, {"max_torque_step": 0.04}, {"nominal": "free", "max_torque_step": 0.05}],
    ids=str,
)
def test_starts_on_the_edge_of_feasibility_keep_every_limit(options):
    rng, law = np.random.default_rng(2), law_for(paper(**options))
    rays = rng.uniform(-1, 1, (16, 6)) * np.repeat([1, 0.08], 3)
    inside, outside = np.zeros(16), np.full(16, 8.0)
    for _ in range(16):
        middle = (inside + outside) / 2
        solved = np.array([plan(law.planner, ray, NO_TORQUE)[2] == SOLVED for ray in rays * middle[:, None]])
        inside, outside = np.where(solved, middle, inside), np.where(solved, outside, middle)
    states, torques, statuses = map(np.array, fly(law, rays * inside[:, None], vertex_kicks(rng, 16)))

    assert (statuses == SOLVED).all()
    limits = [1, options.get("max_rate", 1), 0.03, options.get("max_torque_step", 1)]
    signals = states[..., :3], states[..., 3:], torques, np.diff(torques, axis=1, prepend=0)
    use = np.array([abs(signal).max() / limit for signal, limit in zip(signals, limits, strict=True)])
    assert (use <= 1).all()
    # The limit under test is one that matters.
    assert use[1 if "max_rate" in options else 3 if "max_torque_step" in options else 0] > 0.85


def test_a_free_start_accepts_more_but_not_a_state_that_must_leave_the_limits():
    fixed, free = law_for(paper()), law_for(paper(nominal="free", max_torque_step=0.05))
    assert [plan(law.planner, start(0.95), NO_TORQUE)[2] for law in (fixed, free)] == [INFEASIBLE, SOLVED]
    assert plan(free.planner, np.array([0, 0.99, 0, 0, 0.025, 0]), NO_TORQUE)[2] == INFEASIBLE


def test_an_infeasible_start_falls_back_within_the_torque_limits_and_recovers():
    starts = np.tile([0.3, 1.2, -0.5, 0, 0.1, 0], (16, 1))
    law = law_for(paper(max_torque_step=0.04))
    states, torques, statuses = map(np.array, fly(law, starts, vertex_kicks(np.random.default_rng(3), 16)))
    assert (statuses[:, 0] == INFEASIBLE).all()
    assert (statuses[:, -1] == SOLVED).all()
    assert abs(torques).max() <= 0.03 + 1e-15
    assert abs(np.diff(torques, axis=1, prepend=0)).max() <= 0.04 + 1e-15
    assert (abs(states[:, -1]) < 1.1 * np.array(law.half_widths)).all()


def test_traced_designs_batch_and_differentiate_and_one_that_fails_gives_a_status():
    scenario = paper(traced_steps=3)

    @jax.jit
    @jax.vmap
    @functools.partial(jax.value_and_grad, has_aux=True)
    def roll_torque(weight, bound):
        changed = scenario.set("controllers.tube.disturbance_rate_step", bound)
        law = law_for(changed.set("controllers.tube.torque_weight", weight))
        memory, status = law.respond(law.init(None), jnp.asarray(start(0.5)))
        return memory.torque[0], status

    sound, empty, too_many_steps, too_slow = (100, 0.01), (100, 0.05), (1e5, 0.001), (1e30, 0.01)
    (torques, statuses), slopes = roll_torque(*np.array([sound, empty, too_many_steps, too_slow]).T)
    assert [("ok", *scenario.controllers["tube"].statuses)[code] for code in statuses] == ["ok", *["no_tube"] * 3]
    assert abs(torques).max() <= 0.03
    assert np.isfinite(slopes).all()

    def on_the_host(weight):
        return plan(law_for(scenario.set("controllers.tube.torque_weight", weight)).planner, start(0.5), NO_TORQUE)[1][
            0
        ]

    np.testing.assert_allclose(torques[0], on_the_host(100), atol=1e-14)
    np.testing.assert_allclose(slopes[0], central_difference(on_the_host, 100, 1e-3), rtol=1e-6)


def thrusters(torques):
    return {
        f"t{n}": {"type": "thruster", "torque_arm": list(map(float, torque)), "max_thrust": 1}
        for n, torque in enumerate(torques)
    }


@pytest.mark.parametrize(
    "actuators",
    [
        PYRAMID,
        thrusters(0.03 * np.vstack([np.eye(3), -np.eye(3)])),
        thrusters([[0.1, 0.1, 0.1], [0.1, -0.1, -0.1], [-0.1, 0.1, -0.1], [-0.05, -0.1, 0.1]]),
    ],
    ids=["pyramid", "opposed pairs", "four thrusters"],
)
def test_torques_within_the_rows_are_within_each_actuators_limit(actuators):
    scenario = paper({"actuators": actuators})
    rows, channels = np.array(list(command_rows(scenario).values())), list(scenario.vehicle.actuators.values())
    torques = np.random.default_rng(4).normal(size=(500, 3))
    torques /= abs(torques @ rows.T).max(1, keepdims=True)
    effects, one_sided = [channel.torque for channel in channels], [channel.one_sided for channel in channels]
    commands = jax.jit(jax.vmap(lambda torque: least_commands(effects, one_sided, Vec3.from_array(torque))))(torques)
    use = abs(np.array(commands).T / [channel.high for channel in channels]).max(1)
    assert 0.95 < use.max() < 1 + 1e-6


def test_actuators_without_a_limit_add_no_row():
    assert list(command_rows(paper({"actuators.y.max_torque": None}))) == ["x", "z"]


def test_a_full_inertia_needs_a_trim_at_nadir_which_the_limits_allow_for():
    scenario = paper({"spacecraft.inertia": (1000 * np.array(FULL_INERTIA)).tolist()}, disturbance_rate_step=1e-6)
    tube = scenario.controllers["tube"].sets(scenario)
    # The gyroscopic torque Ω×JΩ, less the gravity gradient's 3n² c×Jc.
    trim = 0.0011**2 * np.array([4 * 500, 3 * 300, -400])
    np.testing.assert_allclose(tube.model.trim, trim, rtol=1e-8)
    np.testing.assert_allclose((1 - tube.room - tube.taken)[6:], abs(trim) / 0.03, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"disturbance_rate_step": 0, "disturbance_torque": [0.04, 0.04, 0.03]},
            r"controllers.tube: .* actuators.x, 0.03 N·m: .*disturbance_torque = \[0.04, 0.04, 0.03\] takes 0.07",
        ),
        (
            {"max_angle": [1, 0.05, 1]},
            r"max_angle \(pitch\), 0.05 rad: .*disturbance_rate_step = 0.01 takes 0.0883 rad",
        ),
        ({"torque_weight": 1e30}, "has not died away .* lower torque_weight"),
    ],
)
def test_a_design_that_cannot_work_names_the_conflict(options, words):
    with pytest.raises(jaxacs.RunError, match=words):
        paper(**options).designed()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"controllers.tube.tube": "box", "controllers.tube.nominal": "free"}, "tube.tube: .*no box is invariant"),
        ({"reference": {"type": "slew", "duration": 10}}, 'controllers.tube: .*use "hold" or "nadir"'),
        ({"truth": {"controllers.tube.torque_weight": 50}}, "one design serves them all"),
        ({"dispersions": {"controllers.tube.max_angle": {"type": "relative", "percent": 5}}}, "one design serves"),
        ({"actuators.z": None}, "controllers.tube: .*every axis"),
        ({"actuators": thrusters(np.eye(3))}, "both ways"),
        ({"controllers.tube.max_angle": 2}, "max_angle: .*below 1.57"),
    ],
)
def test_bad_input_is_refused_on_loading(changes, words):
    with pytest.raises(jaxacs.InputError, match=words):
        paper(changes)


def test_the_sampled_model_is_the_papers():
    from scipy.linalg import expm

    n, (x, y, z) = 0.0011, (4, 4, 3)
    continuous = np.eye(9, k=3) * (np.arange(9) < 3)[:, None]
    continuous[3:6, :3] = -(n**2) * np.diag([4 * (y - z) / x, 3 * (x - z) / y, (y - x) / z])
    continuous[3, 5], continuous[5, 3] = n * (x - y + z) / x, -n * (x - y + z) / z
    continuous[3:6, 6:] = np.diag([1 / x, 1 / y, 1 / z])
    np.testing.assert_allclose(np.hstack(paper_tube().model[:2]), expm(5 * continuous)[:6], atol=1e-11)
