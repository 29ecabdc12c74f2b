import numpy as np

import jaxacs


def test_the_template_points_through_its_wheel_failure_in_float32_and_needs_its_integral_and_its_dumping():
    study = jaxacs.load("cubesat-nadir", {"simulation.precision": "float32"})
    assert not study.warnings()
    flight = jaxacs.simulate(study, "pid")
    for requirement in study.requirements.values():
        assert flight.metrics[requirement.metric] < requirement.limit
    assert flight["w2.speed"][5999] > 50
    assert abs(flight["w2.speed"][-1]) < 0.01
    assert jaxacs.simulate(study, "pd").metrics["camera_rms"] > study.requirements["pointing"].limit

    def excess_momentum(flown):
        wheels = {name: wheel for name, wheel in study.actuators.items() if wheel.type == "wheel"}
        stored = sum(w.inertia * w.axis.to_array() * float(flown[f"{name}.speed"][-1]) for name, w in wheels.items())
        return np.linalg.norm(stored - study.get("auxiliaries.dumping.bias"))

    undumped = jaxacs.simulate(study.set("auxiliaries.dumping.gain", 0), "pid")
    assert excess_momentum(flight) < 0.5 * excess_momentum(undumped)
