"""Training that was interrupted under a release goes on from where it was."""

import io
import zipfile
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from release_readings import differences, dro_edl, policy_actions, table

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.usefixtures("stored")


@pytest.fixture(autouse=True)
def _threads_as_before():
    threads = torch.get_num_threads()
    yield
    torch.set_num_threads(threads)


def tensors(state, place=""):
    if isinstance(state, torch.Tensor):
        yield place, state.double()
    elif isinstance(state, dict):
        for key, each in state.items():
            yield from tensors(each, f"{place}/{key}")


def policy_state(file):
    with zipfile.ZipFile(file) as archive:
        return {
            name.removesuffix(".pth"): torch.load(io.BytesIO(archive.read(name)))
            for name in archive.namelist()
            if name.endswith(".pth") and name != "pytorch_variables.pth"
        }


def replayed_rewards(file):
    with zipfile.ZipFile(file) as archive:
        if "dro_edl_replay.npz" not in archive.namelist():
            return None
        return np.load(io.BytesIO(archive.read("dro_edl_replay.npz")))["rewards"].tolist()


def optimiser_steps(state):
    return max((each.item() for name, each in tensors(state) if name.endswith("/step")), default=0)


def lost_weights(now, then):
    """The matrices of `then` of which no near copy is in `now`, under whatever name."""
    today = [each for _, each in tensors(now)]
    matrices = {name: each for name, each in tensors(then) if each.ndim > 1 and each.numel() > 1000}
    assert matrices
    return [
        name
        for name, old in matrices.items()
        if not any(new.shape == old.shape and (new - old).norm() < old.norm() / 2 for new in today)
    ]


@pytest.mark.each("policy_trainings")
def test_policy_training_goes_on_with_its_weights_and_log(release, key, then, monkeypatch):
    sb3 = pytest.importorskip("stable_baselines3")
    folder, algorithm, starts = Path("trained", key), getattr(sb3, key.upper()), []
    before, log = policy_state(folder / "checkpoint.zip"), table(folder / "progress.csv")
    remembered = replayed_rewards(folder / "checkpoint.zip")
    build, learn = algorithm.__init__, algorithm.learn

    def blank(model, *arguments, **keywords):
        """SAC's first round only gathers steps, so its saved weights are those of its seed."""
        build(model, *arguments, **keywords)
        for each in model.policy.parameters() if hasattr(model, "policy") else ():
            torch.nn.init.zeros_(each)

    def watched(model, length, *arguments, **keywords):
        replay = getattr(model, "replay_buffer", None)
        rewards = replay.rewards[: replay.size()].tolist() if replay else None
        starts.append((model.num_timesteps, deepcopy(model.get_parameters()), rewards))
        # SAC is slow, so its round is cut short and counted as whole.
        learn(model, 256 if replay else length, *arguments, **keywords)
        model.num_timesteps = starts[-1][0] + length
        return model

    monkeypatch.setattr(algorithm, "__init__", blank)
    monkeypatch.setattr(algorithm, "learn", watched)
    dro_edl(then)
    ((steps, state, rewards),) = starts
    assert (steps, rewards) == (4096, remembered)
    restored = dict(tensors(state))
    assert all(restored[name].equal(old) for name, old in tensors(before))
    first, second = table(folder / "progress.csv")
    assert differences([first], log) == [] and second["steps"] == "8192"
    onnx, zipped = (policy_actions(str(folder / name)) for name in ("policy.onnx", "policy.zip"))
    assert differences(onnx, zipped, 1e-4) == []


@pytest.mark.each("network_trainings")
def test_network_training_goes_on_with_its_weights_and_optimiser(release, key, then):
    pytest.importorskip("ultralytics")
    file = Path(f"trained/{key}.onnx.checkpoint")
    before, written = torch.load(file), file.stat().st_ino
    dro_edl(then, interrupt_at=lambda: file.stat().st_ino != written)
    after = torch.load(file)
    assert after["epoch"] == before["epoch"] + 1
    assert optimiser_steps(after) == 2 * optimiser_steps(before) > 0
    assert lost_weights(after, before["network"]) == []
