"""γ, the controller and μ against SLICOT, on the paper's plant and on seeded random ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxacs.synthesis.linear.system import System, largest_gain
from jaxacs.synthesis.robust.hinf import central_controller, least_gamma
from jaxacs.synthesis.robust.mu import structured_gain
from tests.synthesis.examples import microsatellite, random_system

slycot = pytest.importorskip("slycot")
FREQUENCIES = np.geomspace(1e-3, 1e3, 13)


@pytest.fixture(params=["paper", *range(12)])
def problem(request):
    """A generalised plant, and its numbers of measurements and controls."""
    if request.param == "paper":
        study = microsatellite()
        return study.controllers["hinf"].synthesise(study).problem.generalised, 3, 3
    measurements, controls = 1 + request.param % 3, 1 + request.param % 2
    plant = random_system(request.param, 3 + request.param // 2, 5 + measurements, 6 + controls, stable=False)
    plant.d[-measurements:, -controls:] = 0
    return plant, measurements, controls


def sizes(plant, measurements, controls):
    return plant.order, plant.d.shape[1], plant.d.shape[0], controls, measurements


def their_controller(problem, gamma):
    return System(*slycot.sb10fd(*sizes(*problem), gamma, *problem[0])[:4])


def test_the_least_gamma_is_where_slicot_stops_finding_a_controller(problem):
    def is_attained(gamma):
        try:
            return problem[0].closed(their_controller(problem, gamma)).norm() < gamma * (1 + 1e-6)
        except slycot.exceptions.SlycotArithmeticError:
            return False

    gamma = least_gamma(*problem)
    assert is_attained(1.001 * gamma)
    assert not is_attained(0.999 * gamma)


# SLICOT's own search refuses every γ on a third of the random plants, although sb10fd solves them.
@pytest.mark.parametrize("problem", ["paper", *(seed for seed in range(12) if seed % 3 < 2)], indirect=True)
def test_the_least_gamma_is_that_of_slicots_own_search(problem):
    ours = least_gamma(*problem)
    assert ours == pytest.approx(slycot.sb10ad(*sizes(*problem), 2 * ours, *problem[0], job=1)[0], rel=1e-3)


def test_the_controller_and_the_mu_of_its_loop(problem):
    gamma = 1.02 * least_gamma(*problem)
    ours = central_controller(*problem, gamma)
    theirs = their_controller(problem, gamma).response(FREQUENCIES)
    # The paper's controller must have poles at exactly −0.001. Ours are held to that; SLICOT's miss by 7e-10 rad/s.
    slow = ours.poles()[abs(ours.poles()) < 0.002]
    assert_allclose(slow, -0.001, rtol=0, atol=1e-13)
    tolerance = 1e-7 + (1e-9 / FREQUENCIES if len(slow) else 0)
    assert (largest_gain(ours.response(FREQUENCIES) - theirs) < tolerance * largest_gain(theirs)).all()

    loop = problem[0].closed(ours)
    assert loop.norm() < gamma
    responses = loop.response(FREQUENCIES)[:, :, : len(loop.d)]
    blocks, complex_blocks = np.array([3, len(loop.d) - 3]), np.array([2, 2])
    expected = [slycot.ab13md(response, blocks, complex_blocks)[0] for response in responses]
    assert_allclose(structured_gain(responses)[0], expected, rtol=1e-4)
