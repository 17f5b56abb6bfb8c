"""However a program ends, the server is left as it was found."""

import os
import signal
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import psutil
import pytest

PROGRAM = """
import gymnasium as gym, dro_edl_gym
env = gym.make("DroEdl-Confident-v0", backend="carla", perception="oracle", **{keywords!r})
env.reset(seed=0)
print(flush=True)
{then}
"""


def lasting(state):
    keys = ("actors", "settings", "weather", "hidden", "sockets", "episode")
    return {key: state[key] for key in keys}


def eventually(read, expected):
    """The server notices a closed socket a little later."""
    deadline = time.monotonic() + 60
    while read() != expected and time.monotonic() < deadline:
        time.sleep(0.05)
    return read()


@pytest.fixture
def found(standin):
    """The state of a server that has somebody else's car on it."""
    standin.park("vehicle.audi.a2", 0.0, 0.0, 0.0)
    eventually(lambda: standin.state()["sockets"], 1)
    return lasting(standin.state())


def test_200_resets_leak_no_actor_socket_or_memory(standin, found, make):
    others = psutil.Process().children()
    env = make(standin)
    [client] = [each for each in psutil.Process().children() if each not in others]
    standin.behave(render=False)

    def counts():
        state = standin.state()
        return len(state["actors"]), state["sockets"], len(client.net_connections())

    env.reset(seed=0)
    first, memory = counts(), client.memory_info().rss
    for _ in range(200):
        env.reset()
    # Theirs, the ego with three sensors and one car; the calls, the world, three sensors and ours.
    assert counts() == first == (6, 6, 5)
    assert client.memory_info().rss - memory < 5e6
    env.close()
    env.close()
    assert eventually(lambda: lasting(standin.state()), found) == found
    assert not client.is_running()


def test_changing_the_sensors_leaks_nothing(standin, found, make, tmp_path):
    varying = tmp_path / "varying.toml"
    varying.write_text(
        "camera = {width = 32, height = 16}\nlidar = {beams = 4, columns = 16, height = [1.7, 2.5]}"
    )
    env, heights = make(standin, scenario=varying), set()
    for seed in range(3):
        env.reset(seed=seed)
        heights.add(standin.state()["actors"][-1]["pose"][2])
        assert len(standin.state()["actors"]) == 5
        assert eventually(lambda: standin.state()["sockets"], 6) == 6
    assert len(heights) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="It signals a process group.")
@pytest.mark.parametrize("ending", ["exception", "SIGINT", "SIGKILL"])
def test_a_program_that_never_calls_close(standin, found, scenario, ending):
    keywords = {**standin.address, "scenario": str(scenario()), "timeout": 60}
    then = "input(); 1 / 0" if ending == "exception" else "while True: env.step([-1, 0])"
    program = subprocess.Popen(
        [sys.executable, "-c", PROGRAM.format(keywords=keywords, then=then)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        program.stdout.readline()
        assert len(standin.state()["actors"]) == 6
        assert standin.state()["hidden"]
        if ending != "exception":
            os.killpg(program.pid, getattr(signal, ending))
        _, errors = program.communicate(b"\n", timeout=120)
    finally:
        program.kill()
    said = {"exception": b"ZeroDivisionError", "SIGINT": b"KeyboardInterrupt", "SIGKILL": b""}
    assert said[ending] in errors
    if ending != "SIGKILL":  # Then it is done by the time that the program has ended.
        assert standin.state()["actors"] == found["actors"]
    assert eventually(lambda: lasting(standin.state()), found) == found


def test_a_client_that_is_killed(standin, found, make):
    others = psutil.Process().children()
    env = make(standin)
    [client] = [each for each in psutil.Process().children() if each not in others]
    env.reset(seed=0)
    assert standin.state()["hidden"]
    client.kill()
    env.close()
    assert eventually(lambda: lasting(standin.state()), found) == found


def test_it_runs_in_a_daemonic_worker(standin, found, scenario):
    keywords = {"backend": "carla", **standin.address, "perception": "oracle", "timeout": 60}
    vector = gym.make_vec(
        "dro_edl_gym:DroEdl-Confident-v0",
        vectorization_mode="async",
        vector_kwargs={"context": "spawn", "daemon": True},
        scenario=scenario(),
        **keywords,
    )
    try:
        vector.reset(seed=0)
        assert vector.step(np.ones((1, 2)))[0]["steering"] == pytest.approx(0.05)
    finally:
        vector.close()
    assert eventually(lambda: lasting(standin.state()), found) == found
