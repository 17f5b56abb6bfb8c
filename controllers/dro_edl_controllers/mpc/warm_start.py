"""Warm starts: trajectories for the solver to start from."""

import math

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.problem import (
    ACCELERATION,
    HEADING,
    INPUTS,
    SPEED,
    STEERING,
    STEERING_CHANGE,
    Trajectory,
)
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.planning.speed_profile import ReferenceTrajectory
from dro_edl_controllers.vehicle.bicycle import steering_for
from dro_edl_perception.arrays import FloatArray


def shifted(plan: Trajectory, start: FloatArray) -> Trajectory:
    """The last step's plan, one step on."""
    states, inputs = np.empty_like(plan.states), np.empty_like(plan.inputs)
    states[:-1], inputs[:-1] = plan.states[1:], plan.inputs[1:]
    states[-1], inputs[-1] = 2 * plan.states[-1] - plan.states[-2], plan.inputs[-1]
    states[-1, STEERING], inputs[-1, STEERING_CHANGE] = states[-2, STEERING], 0
    return _from(start, states, inputs)


def from_reference(reference: ReferenceTrajectory, start: FloatArray, task: Task) -> Trajectory:
    """The reference trajectory itself, which passes each keep-out on the chosen side."""
    states = np.column_stack([reference.states, steering_for(reference.curvature, task)])
    inputs = np.zeros((len(states) - 1, INPUTS))
    inputs[:, ACCELERATION] = np.diff(states[:, SPEED]) / task.dt
    return _from(start, states, inputs)


def in_lane(line: ReferenceLine, start: FloatArray, task: Task) -> Trajectory:
    """Along the road at the ego's present offset, a state for each station. It has no inputs."""
    _, across, _ = line.locate(complex(*start[:2]), start[HEADING])
    places, heading = line.centre + 1j * across * line.tangent, np.unwrap(np.angle(line.tangent))
    wheel = steering_for(np.gradient(heading), task)
    states = np.column_stack([places.real, places.imag, heading, np.zeros(len(places)), wheel])
    return Trajectory(states, np.zeros((len(states) - 1, INPUTS)))


def _from(start: FloatArray, states: FloatArray, inputs: FloatArray) -> Trajectory:
    states[:, HEADING] += math.tau * round((start[HEADING] - states[0, HEADING]) / math.tau)
    states[0] = start
    return Trajectory(states, inputs)
