"""What the Gaussian process gains, on generated scenes: python benchmarks/gp_ablation.py

The prediction error is that of the position one second on, given the commands that were really
applied. Both models predict the same drives, from what had been seen up to then. The violations
are those of driving each scene with `gp=True` and with `gp=False`.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from driving import Step, dro_edl_mpc, intrusion, oracle_env, steps
from generated_scenes import open_scene
from way_round import FIRST_SEED

from dro_edl_controllers import Observation, Status, Task
from dro_edl_controllers.mpc.ego_uncertainty import EgoUncertainty
from dro_edl_controllers.mpc.inputs import initial_state
from dro_edl_controllers.mpc.problem import STEERING, Trajectory
from dro_edl_controllers.vehicle.bicycle import bicycle
from dro_edl_controllers.vehicle.casadi_buffer import BufferedFunction
from dro_edl_perception.arrays import FloatArray

SECOND = 10  # steps
_TASK = Task()
_BICYCLE = BufferedFunction(bicycle(_TASK))


def rolled(states: FloatArray, pedals: FloatArray, residual: FloatArray) -> FloatArray:
    """From the first of `states`, under their steering."""
    predicted = states.copy()
    for step, pedal in enumerate(pedals):
        command = pedal, states[step : step + 2, STEERING].mean()
        (predicted[step + 1, :4],) = _BICYCLE(predicted[step, :4], command, residual[step])
    return predicted


def prediction_errors(episode: list[Step], forecast: EgoUncertainty) -> list[list[float]]:
    """For each step, the bicycle's error and that of the bicycle with the process [m]."""
    seen = [initial_state(Observation(step.obs), _TASK) for step in episode]
    states, pedals = np.array([state for state, _ in seen]), np.array([pedal for _, pedal in seen])
    forecast.reset()
    errors = []
    for now in range(len(states) - SECOND):
        forecast.observe(states[now], pedals[now])
        real, inputs = states[now : now + SECOND + 1], pedals[now + 1 : now + SECOND + 1]
        nominal = rolled(real, inputs, np.zeros((SECOND, 4)))
        residual, _ = forecast.along(Trajectory(nominal, inputs[:, None]))
        both = nominal, rolled(real, inputs, residual)
        errors.append([float(np.hypot(*(each[-1, :2] - real[-1, :2]))) for each in both])
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=100)
    given = parser.parse_args()
    forecast, errors = EgoUncertainty(_TASK, SECOND), []
    drives: dict[bool, list[tuple[float, ...]]] = {False: [], True: []}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(FIRST_SEED, FIRST_SEED + given.scenes):
            file, keepout = open_scene(seed, Path(folder))
            for gp, results in drives.items():
                controller = dro_edl_mpc(keepout=keepout, gp=gp)
                episode = list(steps(oracle_env(file), controller))
                unsolved = sum(step.diagnostics.status != Status.SOLVED for step in episode)
                info = episode[-1].info
                results.append(
                    (intrusion(episode, controller), unsolved, info["cost"], info["is_success"])
                )
            errors += prediction_errors(episode, forecast)

    error, (depth, unsolved, crashed, arrived) = np.array(errors), np.array([*drives.values()]).T
    rows = {
        "Error after 1 s, root mean square [m]": np.sqrt((error**2).mean(axis=0)),
        "Error after 1 s, 99th percentile [m]": np.percentile(error, 99, axis=0),
        "Scenes in which a keep-out is entered": (depth > 0).sum(axis=0),
        "Deepest entry [m]": np.maximum(depth, 0).max(axis=0),
        "Steps not solved": unsolved.sum(axis=0),
        "Collisions and departures from the road": crashed.sum(axis=0),
        "Arrivals": arrived.sum(axis=0),
    }
    print(f"{f'{given.scenes} scenes':42}{'Bicycle':>10}{'With GP':>10}")
    for name, (without, with_gp) in rows.items():
        print(f"{name:42}{without:10.3g}{with_gp:10.3g}")


if __name__ == "__main__":
    main()
