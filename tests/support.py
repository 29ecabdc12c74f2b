"""What tests share: a small scenario to vary, and finite differences."""

import functools
import time
from pathlib import Path

import jax
import numpy as np

from jaxacs.engine import Engine
from jaxacs.engine.task import plain_jax
from jaxacs.files.scenario.source import Source

BASE = """
[simulation]
duration = 10
control_period = 0.1

[spacecraft]
inertia = [[20, 0, 0.9], [0, 17, 0], [0.9, 0, 15]]

[initial]
quaternion = [0.5, 0.5, 0.5, 0.5]
rate = [0.02, -0.03, 0.01]

[actuators]
x = { type = "torque", axis = [1, 0, 0], max_torque = 5 }
y = { type = "torque", axis = [0, 1, 0], max_torque = 5 }
z = { type = "torque", axis = [0, 0, 1], max_torque = 5 }

[controllers.pd]
type = "pd"
kp = 4
kd = 5
"""
CAMPAIGN = f"""{BASE}
[controllers.stiff]
type = "pd"
kp = 40
kd = 30

[sensors.gyro]
type = "rate"
noise = 1e-3

[faults.loss]
type = "effectiveness"
actuator = "x"
start = 2
effectiveness = 0.5

[dispersions]
"spacecraft.inertia" = {{ type = "inertia", moments = 0.2, axes = "5 deg" }}
"faults.loss.effectiveness" = {{ type = "uniform", low = 0.5, high = 1 }}
"faults.loss.actuator" = {{ type = "choice", values = ["x", "y"] }}

[monte_carlo]
cases = 200

[requirements.pointing]
metric = "final_error"
limit = "5 deg"
probability = 0.9
controllers = ["stiff"]
"""
INERTIA = np.array([[20, 0, 0.9], [0, 17, 0], [0.9, 0, 15]])


def scenario(extra="", changes=None, base=BASE, folder=Path()):
    """`base` with `extra` TOML appended, then `changes` by dotted path; None removes a key."""
    return Source(base + extra, "test.toml", folder).changed(changes or {}).study


def compiled(function):
    """As `jax.jit`, but by the kernel, as the commands do. A large loop compiles ten times sooner."""
    return functools.partial(Engine("kernel").single, function)


def on_xla(function):
    """As `jax.jit`, but any flight within it stays on XLA too."""

    @jax.jit
    def call(*arguments):
        with plain_jax(True):
            return function(*arguments)

    return call


def central_difference(function, x, step=1e-6):
    """The derivative of `function` with respect to each element of `x`, those axes first."""
    x = np.asarray(x, dtype=float)
    nudges = step * np.eye(x.size).reshape(x.size, *x.shape)
    slopes = np.array([(np.asarray(function(x + d)) - np.asarray(function(x - d))) / (2 * step) for d in nudges])
    return slopes.reshape(x.shape + slopes.shape[1:])


def slopes_and_differences(jit, function, x, step=1e-6, differentiate=jax.grad):
    """The derivatives of `function`, and its `central_difference`, from one program that `jit` makes."""
    both, x = jit(differentiate(lambda at: (function(at),) * 2, has_aux=True)), np.asarray(x, dtype=float)
    return both(x)[0].T, central_difference(lambda at: both(np.asarray(at))[1], x, step)


def curve(axes, label):
    """The x and the y of the line with that label."""
    [line] = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata().T


def contents(folder):
    """Every file's bytes, to show that a folder was left as it was."""
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.suffix != ".lock"}


def wait_until(condition, seconds=180):
    """Poll for something that another process does; the limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
