"""A car as PhysX drives it, on the embedded simulator's tyres.

The pedals ramp, the engine has inertia and hangs on a slipping clutch, and it brakes hard at zero
throttle. `steer` sets the inner wheel, scaled by the steering curve.
"""

import math

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.backends.embedded.vehicle import Vehicle

MASS, RADIUS, TRACK = 1700.0, 0.355, 1.6
TORQUE, MAX_RPM, ENGINE_INERTIA, CLUTCH = 500.0, 6500.0, 1.0, 10.0
FULL_THROTTLE_DAMPING, IDLE_DAMPING = 0.15, 2.0
FINAL_RATIO, RATIOS = 3.2, (4.6, 3.0, 1.9, 1.4, 1.0)
BRAKING, ROLLING = 9.0, 0.1  # [m/s²]
LOCK_DEG = 70.0
CURVE = [[0.0, 1.0], [20.0, 0.9], [60.0, 0.8], [120.0, 0.7]]
NEUTRAL_SECONDS = 2.0
"""How long the automatic gearbox takes to find first gear."""
SUBSTEP = 0.01


def _ramp(value, target, rise, fall, dt):
    rate = rise if abs(target) > abs(value) else fall
    return value + min(max(target - value, -rate * dt), rate * dt)


class Car:
    def __init__(self, wheelbase):
        self.wheelbase = wheelbase
        self.control = [0.0, 0.0, 0.0, False, False, False, 0]
        self.speed = self.wheel_angle = 0.0
        """The angle [rad] is that of a wheel in the middle of the axle, positive to the right."""
        self._throttle = self._brake = self._steer = self._engine = self._waited = 0.0
        self._gear = 0
        self._chassis = None

    def drive(self, x, y, yaw, dt, power=1.0):
        """From where the middle of the axles is, to where it is `dt` later."""
        throttle, steer, brake, hand_brake, _, manual, gear = self.control
        self._waited += dt * (throttle > 0)
        self._gear = gear if manual else self._gear or int(self._waited > NEUTRAL_SECONDS)
        if not (self.speed or throttle or self._engine):
            return x, y, yaw
        ratio = RATIOS[self._gear - 1] * FINAL_RATIO / RADIUS if self._gear else 0.0
        speed = self.speed
        substep = dt / round(dt / SUBSTEP)
        for _ in range(round(dt / substep)):
            self._throttle = _ramp(self._throttle, throttle, 6, 10, substep)
            self._brake = _ramp(self._brake, max(brake, hand_brake), 6, 10, substep)
            damping = IDLE_DAMPING + self._throttle * (FULL_THROTTLE_DAMPING - IDLE_DAMPING)
            clutch = CLUTCH * (self._engine - ratio * speed) if ratio else 0.0
            torque = power * TORQUE * self._throttle - damping * self._engine - clutch
            self._engine += substep * torque / ENGINE_INERTIA
            self._engine = min(max(self._engine, 0.0), MAX_RPM * math.tau / 60)
            speed += substep * (clutch * ratio / MASS - BRAKING * self._brake - ROLLING)
            speed = max(speed, 0.0)

        self._steer = _ramp(self._steer, steer, 2.5, 5, dt)
        share = np.interp(self.speed * 3.6, *np.transpose(CURVE))
        slope = math.tan(math.radians(LOCK_DEG) * self._steer * share)
        self.wheel_angle = math.atan(slope / (1 + abs(slope) * TRACK / 2 / self.wheelbase))

        # The embedded vehicle's own lags are passed by, since this one has its own.
        task = Task(dt=dt, wheelbase=self.wheelbase)
        chassis = self._chassis = self._chassis or Vehicle(task, (0, 0, 0), self.speed)
        command = (speed - self.speed) / dt, -self.wheel_angle
        chassis.state[[0, 1, 2, 7, 6]] = x, -y, -math.radians(yaw), *command
        x, y, heading = chassis.drive(*command)[-1].tolist()
        self.speed = chassis.speed if speed else 0.0
        self._chassis = chassis if speed else None
        return x, -y, math.remainder(-math.degrees(heading), 360)

    def push(self, speed):
        """Set the body's speed. The engine keeps its own."""
        self.speed, self._chassis = speed, None


def physics_control(wheel_places):
    """`wheel_places` are in the world's centimetres."""
    wheels = [
        [3.5, 0.25, LOCK_DEG * (index < 2), 100 * RADIUS, 1500.0, 3000.0, 3.0, 20.0, 3000.0, place]
        for index, place in enumerate(wheel_places)
    ]
    engine = [[[0.0, TORQUE], [MAX_RPM, TORQUE]], MAX_RPM, ENGINE_INERTIA]
    damping = [FULL_THROTTLE_DAMPING, IDLE_DAMPING, 0.35]
    gearbox = [True, 0.5, CLUTCH, FINAL_RATIO, [[ratio, 0.23, 0.46] for ratio in RATIOS]]
    return [*engine, *damping, *gearbox, MASS, 0.3, [0.0, 0.0, -0.3], CURVE, wheels, False]
