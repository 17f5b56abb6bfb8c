"""`dro-edl train policy`."""

import csv
import importlib.util
import zipfile
from pathlib import Path

import pytest

from dro_edl_gym import FeatureWrapper, make_controller
from dro_edl_gym.cli import main

sb3 = pytest.importorskip("stable_baselines3")
torch = pytest.importorskip("torch")
trainer = pytest.importorskip("dro_edl_gym.rl.trainer")
config = pytest.importorskip("dro_edl_gym.rl.config")
pytestmark = pytest.mark.usefixtures("with_sb3")


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch, tmp_path):
    """Two environments and rollouts of 128 steps, so that a run takes a moment."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(trainer, "ENVS", 2)
    monkeypatch.setattr(config, "BATCHED_ENVS", 2)
    for module in (trainer, config):
        monkeypatch.setattr(module, "ROLLOUT", 128)
    ppo, sac = config._HYPERPARAMETERS.values()
    monkeypatch.setitem(config._HYPERPARAMETERS, config.PPO, ppo | {"batch_size": 64})
    monkeypatch.setitem(config._BATCHED, "batch_size", 64)
    small = {"learning_starts": 64, "gradient_steps": 2, "batch_size": 32, "buffer_size": 200}
    monkeypatch.setitem(config._HYPERPARAMETERS, config.SAC, sac | small)


@pytest.fixture
def train(small_scenario):
    def train(out, *flags, scene=small_scenario):
        env = f"DroEdl-Confident-v0,perception=oracle,scenario={scene}"
        return main(
            ["train", "policy", "-e", env, "--steps=380", "--every=1", f"--out={out}", *flags]
        )

    return train


@pytest.fixture
def interrupt(monkeypatch):
    """Makes the next run meet Ctrl-C in its third round."""
    real = trainer.PolicyTrainer.run_round

    def run_round(self, advance):
        if len(self.rounds) == 2:
            monkeypatch.setattr(trainer.PolicyTrainer, "run_round", real)
            raise KeyboardInterrupt
        return real(self, advance)

    return lambda: monkeypatch.setattr(trainer.PolicyTrainer, "run_round", run_round)


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def log(folder):
    with Path(folder, "progress.csv").open() as file:
        return [{key: float(row[key]) for key in row} for row in csv.DictReader(file)]


@pytest.mark.parametrize("algorithm", ["ppo", "ppo-lagrangian", "sac"])
def test_a_resumed_run_ends_exactly_as_an_unbroken_one(train, interrupt, algorithm, capsys):
    flag = f"--algorithm={algorithm}"
    assert train("whole", flag) == train("reseeded", flag, "--seed=1") == 0
    interrupt()
    assert train("broken", flag) == 130
    assert sorted(files("broken")) == ["checkpoint.zip", "progress.csv"]
    assert train("broken", flag) == 0
    assert "Resuming after 256 steps" in capsys.readouterr().out
    assert sorted(files("broken")) == ["policy.onnx", "policy.zip", "progress.csv"]
    assert files("broken")["policy.onnx"] == files("whole")["policy.onnx"]
    assert log("broken") == log("whole") != log("reseeded")


@pytest.mark.parametrize(("algorithm", "uncertainty"), [("PPO", True), ("SAC", False)])
def test_both_files_act_as_sb3_predicts(train, make_small, algorithm, uncertainty, tmp_path):
    assert train("run", "--algorithm", algorithm, *["--no-uncertainty"] * (not uncertainty)) == 0
    model, env = getattr(sb3, algorithm).load("run/policy.zip"), make_small()
    controllers = [make_controller(f"run/policy.{kind}", env) for kind in ("zip", "onnx")]
    features, (obs, info) = FeatureWrapper(env, uncertainty), env.reset(seed=0)
    while "outcome" not in info:
        expected, _ = model.predict(features.observation(obs), deterministic=True)
        for controller in controllers:
            assert controller.act(obs) == pytest.approx(expected, abs=1e-5)
        obs, *_, info = env.step([1, -0.2])
    metadata = zipfile.ZipFile("run/policy.zip").read("dro_edl_training.json")
    for content in (metadata, files("run")["policy.onnx"]):
        assert b"scenario=small.toml" in content
        assert str(tmp_path.parent).encode() not in content


def test_the_export_clips_as_ppo_does(make_small):
    from dro_edl_controllers.learned.features import Features
    from dro_edl_gym.rl.export import export

    model, env = sb3.PPO("MlpPolicy", FeatureWrapper(make_small())), make_small()
    model.policy.action_net.bias.data = torch.tensor([3.0, -3.0])
    Path("bold.onnx").write_bytes(export(model, Features(), {}))
    assert make_controller("bold.onnx", env).act(env.reset(seed=0)[0]).tolist() == [1, -1]


def test_the_log_has_the_outcomes_and_the_environments_own_reward(train, capsys):
    Path("wall.toml").write_text("obstacles = [{along = 5, length = 4, width = 30}]")
    Path("goal.toml").write_text("road = {route = [[0, 0], [1.2, 0]]}")
    other = "DroEdl-Confident-v0,perception=oracle,scenario=goal.toml"
    assert train("run", "-e", other, scene="wall.toml") == 0
    assert [row["steps"] for row in log("run")] == [128, 256, 384]
    for row in log("run"):
        # The wall is hit at the second step, and the goal reached at the third.
        assert (row["episodes"], row["collision_rate"], row["success_rate"]) == (
            53,
            32 / 53,
            21 / 53,
        )
        assert row["reward"] == pytest.approx((32 * -9.8 + 21 * 10.3) / 53, abs=0.05)
        assert row["cost"] == pytest.approx(32 / 53)
    assert "384 steps: success 39.6%, collision 60.4%" in capsys.readouterr().out


def test_the_log_sums_a_dense_cost_over_each_episode(train):
    """A wall stands 1 m from the car's side, half the safe distance, for the three steps."""
    Path("side.toml").write_text(
        "time_limit = 0.3\nobstacles = [{along = 0, across = 2.45, length = 20, width = 1}]"
    )
    assert train("run", scene="side.toml,safe_distance=2") == 0
    assert [row["cost"] for row in log("run")] == pytest.approx([3 * 0.1 / 2] * 3, abs=0.005)


def test_behind_the_shield_it_learns_without_a_collision(train):
    Path("wall.toml").write_text("time_limit = 3\nobstacles = [{along = 12, width = 30}]")
    for out, flags in (("bare", []), ("shielded", ["--shield-options=keepout=footprint"])):
        assert train(out, "--steps=1", *flags, scene="wall.toml") == 0
    assert (log("bare")[0]["collision_rate"], log("shielded")[0]["collision_rate"]) == (1, 0)


def test_nothing_is_overwritten_and_another_run_is_refused(
    train, interrupt, small_scenario, capsys
):
    scene = Path("scene.toml")
    scene.write_text(small_scenario.read_text())

    def refusal(*flags):
        before = files("run")
        assert train("run", *flags, scene=scene) == 1
        assert files("run") == before
        return capsys.readouterr().err

    interrupt()
    train("run", scene=scene)
    assert "--repeats 5 --seed 0" in refusal("--seed=1")
    scene.write_text("")
    assert "has changed since this run began" in refusal()
    scene.write_text(small_scenario.read_text())
    checkpoint, whole = Path("run/checkpoint.zip"), files("run")["checkpoint.zip"]
    checkpoint.write_bytes(whole[:5000])
    assert "this checkpoint is damaged" in refusal()
    zipfile.ZipFile(checkpoint, "w").close()
    assert "`train policy` did not write this" in refusal()
    checkpoint.write_bytes(whole)
    assert train("run", scene=scene) == 0
    assert "policy.zip: this exists already" in refusal()


def test_a_second_run_in_the_same_folder_stops_and_spoils_nothing(train, monkeypatch, capsys):
    real = trainer.PolicyTrainer.run_round

    def overtaken(self, advance):
        Path("run/checkpoint.zip").write_bytes(b"the other run's")
        return real(self, advance)

    monkeypatch.setattr(trainer.PolicyTrainer, "run_round", overtaken)
    assert train("run") == 1
    assert "another run is writing here" in capsys.readouterr().err
    assert files("run") == {"checkpoint.zip": b"the other run's"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--algorithm=pop"], '"pop" is not a known algorithm'),
        (["--out=ppo.zip"], "--out is a folder"),
        (["-e", "DroEdl-Confidant-v0"], 'Did you mean "DroEdl-Confident-v0"'),
        (["-e", "DroEdl-Confident-v0,preview=9"], "preview=41"),
        (["-e", "DroEdl-Confident-v0,backend=other"], "only the embedded backend"),
        (["-e", "A", "-e", "B"], "--env: 3 are too many"),
        (["--shield-options=eta=2"], "eta: 2 is out of range"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_nothing(train, flags, message, capsys):
    assert train("run", *flags) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(Path().iterdir())


def test_without_the_extra_the_install_command_is_given(train, monkeypatch, capsys):
    real = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda n, *a: None if n == "stable_baselines3" else real(n, *a)
    )
    Path("unread.zip").touch()
    assert train("run") == main(["check", "unread.zip"]) == 1
    assert capsys.readouterr().err.count('pip install ".[rl]"') == 2
