"""The electrical power that an actuator draws. It is only counted, and changes no motion."""

from jaxacs.core.modelling.fields import number
from jaxacs.core.modelling.model import Model
from jaxacs.core.numerics import Scalar, positive_part


class Electrical(Model):
    idle_power: Scalar = number("What it draws at all times, even once it has failed.", "W", default=0, min=0)


class Motor(Electrical):
    """P = idle_power + (u / motor_constant)² + max(uΩ, 0) / efficiency − regeneration·max(−uΩ, 0).

    u is the wheel's motor torque, and Ω its speed.
    """

    efficiency: Scalar = number("Shaft power for each watt, while it drives.", default=1, above=0, max=1)
    regeneration: Scalar = number("The share of the braking power that it gives back.", default=0, min=0, max=1)
    motor_constant: Scalar | None = number(
        "The torque constant over the root of the winding's resistance; no such loss, if not given.",
        "N*m/W**0.5",
        default=None,
        above=0,
    )

    def power(self, torque: Scalar, mean_square: Scalar, speed: Scalar) -> Scalar:
        driving, braking = positive_part(torque * speed), positive_part(-torque * speed)
        power = self.idle_power + driving * (1 / self.efficiency) - self.regeneration * braking
        return power if self.motor_constant is None else power + mean_square * (1 / self.motor_constant**2)


class Coil(Electrical):
    """P = idle_power + rated_power·(m / rated_dipole)², for the dipole m."""

    rated_power: Scalar = number("What the winding draws at `rated_dipole`.", "W", min=0)
    rated_dipole: Scalar | None = number(
        "The magnetorquer's `max_dipole`, if not given.", "A*m**2", default=None, above=0
    )

    def power(self, mean_square: Scalar, max_dipole: Scalar) -> Scalar:
        rated = max_dipole if self.rated_dipole is None else self.rated_dipole
        return self.idle_power + mean_square * (self.rated_power / rated**2)
