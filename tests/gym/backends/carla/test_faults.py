"""Each fault raises one line with the host, the port and the remedy, and leaves nothing behind."""

import math
import os
import socket
import sys
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import Mock

import carla
import gymnasium as gym
import psutil
import pytest
from standin import HOST, towns

from dro_edl_gym import InputError
from dro_edl_gym.backends.carla import ServerError
from dro_edl_gym.backends.carla.client.connection import _connect
from dro_edl_gym.backends.carla.server import Server
from dro_edl_perception import MissingExtraError

SHORT = 3
"""[s]: a timeout that is waited out, yet long enough for an answer on a loaded machine."""


@contextmanager
def refused(server, pattern, kind=ServerError):
    with pytest.raises(kind, match=pattern) as caught:
        yield
    assert str(caught.value).startswith(f"CARLA at {HOST}:{server.address['port']}: ")
    assert "\n" not in str(caught.value)


def is_as_found(standin, *others):
    state = standin.state()
    changed = state["settings"][0] or state["hidden"]
    return [actor["id"] for actor in state["actors"]] == [*others] and not changed


@pytest.mark.parametrize("listening", [False, True])
def test_no_server(make, listening):
    with socket.socket() as silent:
        silent.bind((HOST, 0))
        if listening:
            silent.listen()
        server = SimpleNamespace(address={"host": HOST, "port": silent.getsockname()[1]})
        with refused(server, r"no server answered within 0.3 s. Start one with ./CarlaUE4.sh"):
            make(server, timeout=0.3)


def test_a_version_mismatch(standin, make):
    standin.behave(version="0.9.15")
    with refused(standin, "server is version 0.9.15, but the carla module is 0.9.16. Run CARLA"):
        make(standin)


@pytest.mark.parametrize("version", ["0.10.0", "0.10.1-12-g9a16cf9-dirty"])
def test_a_server_on_unreal_5_is_not_supported(standin, make, version):
    standin.behave(version=version)
    with refused(standin, rf"version {version}.* not supported\. Run CARLA 0\.9\.16[^,]*$"):
        make(standin)


@pytest.mark.parametrize("version", ["0.10.0", "ada75f920"])
def test_nor_is_it_with_its_own_client(standin, monkeypatch, version):
    client = Mock(get_server_version=lambda: version, get_client_version=lambda: version)
    monkeypatch.setattr(carla, "Client", lambda *_: client)
    monkeypatch.setattr(carla.WheelPhysicsControl, "wheel_radius", 35.5, raising=False)
    with refused(standin, "not supported"):
        _connect(Server(**standin.address))


def test_a_missing_extra(standin, make, monkeypatch):
    monkeypatch.setitem(sys.modules, "carla", None)  # How Python is told that it is not there.
    with refused(standin, r'pip install ".\[carla\]"', MissingExtraError):
        make(standin)


def test_the_default_detector_is_ultralytics_own(standin, make, monkeypatch):
    monkeypatch.setitem(sys.modules, "ultralytics", None)  # So nothing can be downloaded.
    with pytest.raises(MissingExtraError, match="is not installed"):
        make(standin, perception="evidential")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('town = "Twon01"', r'"Twon01" cannot be loaded .*Did you mean "Town01"\?'),
        ('town = "town06"', "Install CARLA's additional maps"),
        ("spawn_point = 2", "Town10HD has 2, counted from 0, so there is no number 2. Give"),
        ("spawn_point = 1", "runs on for 80 m from spawn point 1. Shorten"),
    ],
)
def test_an_unknown_town_or_unfit_spawn_point(standin, make, table, message):
    with refused(standin, message):
        make(standin, f"[carla]\n{table}").reset()
    assert is_as_found(standin)


def test_a_blocked_spawn_point_in_a_later_episode_and_in_the_first(standin, make):
    env = make(standin, "carla.spawn_point = 0")
    env.reset(seed=0)
    x, y = towns.place(22, -1.75)
    other = standin.park("vehicle.seat.leon", x, -y, -math.degrees(towns.HEADING))
    for _ in range(2):
        with refused(standin, "the ego cannot be spawned at .*another spawn_point"):
            env.reset(seed=0)
        assert is_as_found(standin, other)


def test_a_refused_obstacle(standin, make):
    standin.behave(refuse="walker.")
    with refused(standin, r"obstacles\[0\], a pedestrian, cannot be spawned"):
        make(standin, '[[obstacles]]\nkind = "pedestrian"\nalong = 15').reset()
    assert is_as_found(standin)


def test_a_frame_that_never_comes_costs_one_episode(standin, make):
    env = make(standin, timeout=SHORT)
    env.reset(seed=0)
    standin.behave(drop={"lidar": 1})
    with refused(standin, f"the LiDAR's frame did not come within {SHORT} s.*raise timeout"):
        env.step([0, 0])
    assert is_as_found(standin)
    with refused(standin, r"Call reset\(\) first"):
        env.step([0, 0])
    standin.behave(drop={"camera": 3})  # A new sensor may take its time.
    env.reset(seed=0)
    assert env.step([0, 0])[0]["ego"][3] == pytest.approx(5, abs=0.05)


def test_a_camera_that_never_sends(standin, make):
    standin.behave(drop={"camera": 10**6})
    with refused(standin, "the camera's frame did not come"):
        make(standin, timeout=SHORT).reset()
    assert is_as_found(standin)


def test_a_server_that_dies_in_mid_tick(start_standin, make):
    with start_standin() as server, make(server, timeout=SHORT) as env:
        env.reset(seed=0)
        server.behave(die_after=1)
        env.step([0, 0])
        with refused(server, r"then call reset\(\)"):
            env.step([0, 0])
        assert server.process.wait(60) == 1


def test_what_a_frozen_server_kept_is_removed_once_it_answers_again(standin, make):
    env, process = make(standin, timeout=SHORT), psutil.Process(standin.process.pid)
    env.reset(seed=0)
    process.suspend()
    try:
        if psutil.POSIX:  # Its threads answer on until the signal has reached them all.
            os.waitpid(process.pid, os.WUNTRACED)
        with refused(standin, f"stopped answering for {SHORT} s. Restart it"):
            env.step([0, 0])
    finally:
        process.resume()
    assert not is_as_found(standin)
    env.reset(seed=0)
    env.close()
    assert is_as_found(standin)


def test_a_client_that_aborts_is_contained_and_cleaned_up_after(standin, make):
    env = make(standin)
    env.reset(seed=0)
    standin.behave(garble=True)
    with refused(standin, "the client crashed"):
        env.step([0, 0])
    assert is_as_found(standin)


def test_a_second_client_that_ticks(standin, make):
    env = make(standin)
    env.reset(seed=0)
    standin.tick()
    with refused(standin, "another client is ticking it.*a server of its own"):
        env.step([0, 0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"port": "2000"}, "port: '2000' is not a number"),
        ({"port": 70000}, "port: 70000 is out of range"),
        ({"host": "localhost:2000"}, "host: 'localhost:2000' is not a host"),
        ({"timeout": 0}, "timeout: 0 is out of range"),
        ({"backend": "embedded"}, 'host: the embedded backend has no server.*"carla"'),
        ({"detector": "label", "perception": "evidential"}, 'Did you mean "labels"'),
    ],
)
def test_bad_keywords(standin, keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make("DroEdl-Confident-v0", **{"backend": "carla", **standin.address, **keywords})
