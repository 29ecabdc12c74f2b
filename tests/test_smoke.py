import jax
import numpy as np

import jaxacs
from tests.support import central_difference, scenario


def test_gradient_of_a_flight_matches_finite_differences():
    base = scenario()

    def cost(kp):
        return jaxacs.evaluate(base.set("controllers.pd.kp", kp))["itae"]

    np.testing.assert_allclose(jax.grad(cost)(4.0), central_difference(cost, 4.0), rtol=1e-6)
