"""The figures are those of an independent prototype of the paper's problem."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from jaxacs import RunError
from jaxacs.synthesis.tube import polytopes
from jaxacs.synthesis.tube.sets import reach
from tests.synthesis.tube.vehicles import law_for, paper, paper_tube

PADDED = np.array([1e-6] * 3 + [0.01] * 3)
DIRECTIONS = np.random.default_rng(0).normal(size=(500, 6)) * [1, 1, 1, 5, 5, 5]


def closed():
    return np.array(paper_tube().lqr.closed)


def support(rows, direction):
    """Of the polytope |rows x| ≤ 1."""
    rows = np.reshape(rows, (-1, 6))
    return -linprog(-direction, np.vstack([rows, -rows]), np.ones(2 * len(rows)), bounds=(None, None)).fun


def test_the_regulator_is_scipys():
    tube = paper_tube()
    expected = solve_discrete_are(*map(np.array, tube.model[:2]), np.eye(6), 100 * np.eye(3))
    np.testing.assert_allclose(tube.lqr.cost, expected, atol=1e-10)
    np.testing.assert_allclose(np.array(tube.lqr.gain)[1, [1, 4]], [-0.057385, -0.679988], atol=5e-7)
    radii = [abs(np.linalg.eigvals(matrix)).max() for matrix in (closed(), abs(closed()))]
    np.testing.assert_allclose(radii, [0.57389, 1.04994], atol=5e-6)


def test_the_tube_and_the_torque_that_it_takes():
    tube = paper_tube()
    np.testing.assert_allclose(
        tube.half_widths, [0.088669, 0.088329, 0.066859, 0.018642, 0.018598, 0.016761], atol=5e-7
    )
    np.testing.assert_allclose(0.03 * tube.taken[6:], [0.011844, 0.011814, 0.008926], atol=5e-7)


def test_the_box_takes_more_torque():
    scenario = paper(tube="box")
    taken = scenario.controllers["tube"].sets(scenario).taken
    np.testing.assert_allclose(0.03 * taken[6:], [0.017791, 0.017715, 0.013029], atol=1e-6)


def test_a_bound_on_torque_moves_the_angles_too():
    law = law_for(paper(disturbance_rate_step=0, disturbance_torque=[0.008, 0.008, 0.006]))
    np.testing.assert_allclose(law.half_widths[0], 0.153, atol=5e-4)


def test_a_short_sum_still_bounds_the_whole_set():
    disturbance = paper_tube().disturbance
    exact, short = (reach(closed(), disturbance, DIRECTIONS, terms) for terms in (200, 5))
    assert short.bounded
    assert (short.extents >= exact.extents).all()
    assert not reach(closed(), disturbance, DIRECTIONS, 1).bounded


@pytest.mark.parametrize("weight", [30, 100, 3000])
def test_the_terminal_set_has_the_fewest_steps_that_linear_programs_allow(weight):
    scenario = paper(torque_weight=weight)
    tube = scenario.controllers["tube"].sets(scenario)
    rows, steps = np.array(tube.terminal), int(tube.terminal_steps)
    assert max(support(rows[:steps], row) for row in rows[steps]) <= 1 + 1e-7
    assert max(support(rows[: steps - 1], row) for row in rows[steps - 1]) > 1


def test_the_set_for_a_free_start_is_invariant_and_no_wider_than_the_tube():
    scenario = paper(nominal="free", max_torque_step=0.05)
    tube = scenario.controllers["tube"].sets(scenario)
    rows = np.array(tube.invariant[: int(tube.invariant_steps)])
    for direction in DIRECTIONS[:10]:
        pushed = abs(direction @ np.array(tube.disturbance)).sum()
        assert support(rows, direction @ closed()) + pushed <= support(rows, direction) + 1e-9
    np.testing.assert_allclose([support(rows, axis) for axis in np.eye(6)], paper_tube().half_widths, atol=1.1e-5)


def test_rakovics_rule_gives_an_invariant_zonotope_within_its_accuracy():
    approximation = polytopes.rakovic(closed(), PADDED, 1e-5)
    assert len(approximation.terms) == 37
    np.testing.assert_allclose(approximation.alpha, 1.033e-4, atol=5e-8)
    generators = polytopes.zonotope(approximation)
    after = abs(DIRECTIONS @ closed() @ generators).sum(1) + abs(DIRECTIONS) @ PADDED
    assert (after <= abs(DIRECTIONS @ generators).sum(1) + 1e-14).all()
    excess = abs(generators).sum(1) - reach(closed(), np.diag(PADDED), np.eye(6)).extents
    assert ((excess >= 0) & (excess <= 1e-5)).all()


def test_the_enclosure_is_the_zonotopes_box_and_is_not_invariant():
    approximation = polytopes.rakovic(closed(), PADDED, 1e-5)
    vertices = polytopes.enclosure(approximation)
    widths = abs(polytopes.zonotope(approximation)).sum(1)
    assert len(np.unique(vertices, axis=0)) == 64
    np.testing.assert_allclose(abs(vertices), np.tile(widths, (64, 1)), rtol=1e-12)
    np.testing.assert_allclose(abs(np.array(paper_tube().lqr.gain)) @ widths, [0.017793, 0.017717, 0.013031], atol=5e-7)
    np.testing.assert_allclose((vertices @ closed().T)[:, 0].max() / widths[0], 1.4264, atol=5e-5)


@pytest.mark.parametrize("size", [2, 3])
def test_vertex_sums_give_the_same_set_as_the_zonotope(size):
    rng = np.random.default_rng(size)
    matrix = rng.normal(size=(size, size))
    approximation = polytopes.rakovic(0.4 * matrix / abs(np.linalg.eigvals(matrix)).max(), np.ones(size), 1e-2)
    directions = DIRECTIONS[:, :size]
    expected = abs(directions @ polytopes.zonotope(approximation)).sum(1)
    np.testing.assert_allclose((directions @ polytopes.vertex_sum(approximation).T).max(1), expected, rtol=1e-10)


def test_an_outline_has_the_zonotopes_area():
    generators = np.vstack([DIRECTIONS[:7, :2], [[-1, 0], [2, 0], [0, 0]]])
    x, y = polytopes.outline(generators).T
    expected = 2 * abs(np.outer(*generators.T) - np.outer(*generators.T).T).sum()
    np.testing.assert_allclose(
        [(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2, ConvexHull(np.c_[x, y]).volume], expected
    )


def test_sets_that_cannot_be_built_are_refused():
    with pytest.raises(RunError, match=r"term \d of 37 needs the hull of .* use the zonotope"):
        polytopes.vertex_sum(polytopes.rakovic(closed(), PADDED, 1e-5).unpadded(slice(3, None)))
    with pytest.raises(RunError, match="pad each half-width"):
        polytopes.rakovic(closed(), np.array([0, 0, 0, 0.01, 0.01, 0.01]), 1e-5)
    with pytest.raises(RunError, match="has not died away"):
        polytopes.rakovic(np.array(paper_tube().model.a), PADDED, 1e-5)
