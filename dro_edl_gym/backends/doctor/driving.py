"""Whether the ego does as it is told."""

import math

from dro_edl_controllers import Task
from dro_edl_gym.backends.doctor.finding import Finding, finding
from dro_edl_gym.backends.protocol import Backend, EgoState
from dro_edl_gym.scene import Scene

_ANGLE, _ANGLE_TOLERANCE = 0.15, 0.04  # [rad]
_ACCELERATIONS, _ACCELERATION_TOLERANCE = (1.5, -2.0), 0.4  # [m/s²]
_SETTLING, _MEASURING = 0.8, 1.0  # [s]
_REMEDY = (
    "Clear the road of other actors, stop any other client, and use an unmodified CARLA 0.9.16. "
    "If it still fails, report this line, and do not publish from this server."
)


def steering(backend: Backend, task: Task, scene: Scene) -> Finding:
    backend.reset(scene)
    first, last = _hold(backend, task, 0.0, _ANGLE)
    _, across = scene.route.locate(last.x, last.y, near=0.0)
    turned = math.remainder(last.heading - first.heading, math.tau)
    angle = math.atan2(task.wheelbase * turned, math.dist(first[:2], last[:2]))
    return finding(
        "steering",
        across > 0 and abs(angle - _ANGLE) < _ANGLE_TOLERANCE,
        f"{_ANGLE} rad to the left took the ego {abs(across):.1f} m to the "
        f"{'left' if across > 0 else 'right'}, on a curve of {angle:.3f} rad",
        _REMEDY,
    )


def acceleration(backend: Backend, task: Task, scene: Scene) -> Finding:
    backend.reset(scene)
    measured = {}
    for asked in _ACCELERATIONS:
        first, last = _hold(backend, task, asked, 0.0)
        measured[asked] = (last.speed - first.speed) / _MEASURING
    return finding(
        "acceleration",
        all(abs(got - asked) < _ACCELERATION_TOLERANCE for asked, got in measured.items()),
        ", ".join(f"{asked:+.1f} m/s² gave {got:+.2f}" for asked, got in measured.items()),
        _REMEDY,
    )


def _hold(backend: Backend, task: Task, *command: float) -> tuple[EgoState, EgoState]:
    """The states before and after a stretch in which the command has taken full effect."""
    settling, measuring = round(_SETTLING / task.dt), round(_MEASURING / task.dt)
    states = [backend.step(*command) for _ in range(settling + measuring)]
    return states[settling - 1], states[-1]
