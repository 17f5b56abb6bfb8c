"""The CARLA backend's cost per step, beside a bare client loop: python benchmarks/carla_step.py

Both drive a car with the default camera and LiDAR, and end each step with an RGB array and an
array of points. Each has a stand-in server that repeats one frame, so that no rendering hides the
clients' own work. They take turns on one core, since on two the client spins while it waits.

CPU time covers all of a client's processes and threads, and none of the server's. Exits with 1 if
the backend takes over 1.5 times the bare loop's. The last column compares with a loop that only
copies the raw buffers, and so has no RGB image.
"""

import argparse
import queue
import sys
import time
from contextlib import closing
from pathlib import Path

import carla
import numpy as np
import psutil

from dro_edl_controllers import Task
from dro_edl_gym.backends import make_backend
from dro_edl_gym.world.scene import Camera, Lidar, Scene, Site

sys.path.append(str(Path(__file__).parents[1] / "tests/gym/backends/carla"))
from standin import StandIn

TARGET = 1.5
STEPS = 300  # in a turn
TASK, CAMERA, LIDAR = Task(), Camera(), Lidar()


class BareLoop:
    """What CARLA's own examples do: apply a control, tick, and take each sensor from its queue."""

    def __init__(self, host: str, port: int) -> None:
        self.converts = True
        self._client = carla.Client(host, port, 2)
        self._client.set_timeout(60.0)
        world = self._world = self._client.get_world()
        world.apply_settings(carla.WorldSettings(True, False, TASK.dt))
        library = world.get_blueprint_library()
        start = world.get_map().get_spawn_points()[0]
        self._car = world.spawn_actor(library.find("vehicle.mercedes.coupe_2020"), start)
        camera = {"image_size_x": CAMERA.width, "image_size_y": CAMERA.height}
        lidar = {
            "channels": LIDAR.beams,
            "points_per_second": round(LIDAR.beams * LIDAR.columns / TASK.dt),
            "horizontal_fov": LIDAR.fov_deg,
            "upper_fov": 2.0,
            "lower_fov": -24.8,
            "range": 120.0,
            "dropoff_general_rate": 0.0,
        }
        self._sensors, self._queues = [], []
        for name, attributes in {"camera.rgb": camera, "lidar.ray_cast": lidar}.items():
            blueprint = library.find(f"sensor.{name}")
            for key, value in attributes.items():
                blueprint.set_attribute(key, str(value))
            mount = carla.Transform(carla.Location(z=LIDAR.height))
            self._sensors.append(world.spawn_actor(blueprint, mount, attach_to=self._car))
            self._queues.append(queue.Queue[carla.SensorData]())
            self._sensors[-1].listen(self._queues[-1].put)
        while any(each.empty() for each in self._queues):
            world.tick()
            time.sleep(0.1)

    def step(self, steering: float) -> None:
        self._car.apply_control(carla.VehicleControl(throttle=0.3, steer=steering))
        frame = self._world.tick()
        data = []
        for waiting in self._queues:
            while (newest := waiting.get(timeout=60)).frame != frame:
                pass
            data.append(newest)
        pixels = np.frombuffer(data[0].raw_data, np.uint8).reshape(CAMERA.height, CAMERA.width, 4)
        self.image = (pixels[..., 2::-1] if self.converts else pixels).copy()
        self.points = np.frombuffer(data[1].raw_data, np.float32).reshape(-1, 4).copy()
        self.state = self._car.get_transform(), self._car.get_velocity()

    def close(self) -> None:
        for sensor in self._sensors:
            sensor.stop()


class BackendLoop:
    def __init__(self, host: str, port: int) -> None:
        self._backend = make_backend("carla", TASK, host=host, port=port, timeout=60)
        route = self._backend.route(Site(((0, 0), (80, 0))))
        assert route
        self._backend.reset(Scene(route=route, start=route.place(0), speed=5, time_limit=1e4))

    def step(self, steering: float) -> None:
        self._backend.step(0.0, steering)
        self._backend.sense()

    def close(self) -> None:
        self._backend.close()


def turn(loop: BareLoop | BackendLoop, helpers: list[psutil.Process]) -> tuple[float, float]:
    """A step's CPU time and wall time [ms]."""

    def clocks() -> np.ndarray:
        helping = sum(sum(each.cpu_times()[:2]) for each in helpers)
        return np.array([time.process_time() + helping, time.perf_counter()])

    start = clocks()
    for step in range(STEPS):
        loop.step(0.1 + 0.01 * (step % 2))
    cpu, wall = 1000 * (clocks() - start) / STEPS
    return cpu, wall


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=9)
    turns, process = parser.parse_args().turns, psutil.Process()
    process.cpu_affinity(process.cpu_affinity()[-1:])
    rounds = []
    with StandIn() as first, StandIn() as second:
        for server in (first, second):
            server.behave(render=False)
        servers = process.children()
        with (
            closing(BareLoop(**first.address)) as bare,
            closing(BackendLoop(**second.address)) as ours,
        ):
            helpers = [each for each in process.children() if each not in servers]
            for _ in range(turns):
                rounds.append([turn(ours, helpers)])
                for bare.converts in (True, False):
                    rounds[-1].append(turn(bare, []))
    times = np.array(rounds)
    ratios = np.median(times[:, :1] / times[:, 1:], axis=0)
    print(f"{'[ms a step]':12}{'Backend':>9}{'Bare':>9}{'Ratio':>9}{'Raw':>9}{'Ratio':>9}")
    for clock, name in enumerate(("CPU", "Wall")):
        backend, converting, raw = np.median(times[..., clock], axis=0)
        row = (backend, converting, ratios[0, clock], raw, ratios[1, clock])
        print(f"{name:12}" + "".join(f"{value:9.2f}" for value in row))
    return int(ratios[0, 0] > TARGET)


if __name__ == "__main__":
    sys.exit(main())
