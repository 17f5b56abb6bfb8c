"""A detector gets a finer image than the observation holds."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from dro_edl_gym.world.scene import Camera


def spy(frames):
    return SimpleNamespace(detect=lambda frame: frames.append(frame) or [])


def rendered_size(standin):
    [camera] = (each for each in standin.state()["actors"] if each["name"] == "sensor.camera.rgb")
    return [int(camera["attributes"][f"image_size_{axis}"]) for axis in "xy"]


def test_the_observation_is_the_detectors_frame_with_nine_pixels_to_one(standin, make):
    def blot(frame, rng):
        image = frame.image.copy()
        image[: len(image) // 2] = 7
        return replace(frame, image=image)

    frames, clean = [], []
    make(standin, perception="evidential", detector=spy(clean)).reset(seed=0)
    keywords = {"perception": "evidential", "lens_dirt": 0.5, "degrade": blot}
    standin.restart()
    env = make(standin, detector=spy(frames), **keywords)
    obs, _ = env.reset(seed=0)
    [fine], coarse = frames, env.unwrapped.snapshot().frame
    assert obs in env.observation_space
    assert (rendered_size(standin), fine.image.shape) == ([96, 48], (48, 96, 3))
    means = fine.image.reshape(16, 3, 32, 3, 3).mean(axis=(1, 3))
    assert obs["camera"] == pytest.approx(means, abs=0.6)
    assert (fine.image[:24] == 7).all()
    assert 0.1 < (abs(fine.image[24:] - clean[0].image[24:].astype(int)) > 8).mean() < 0.9

    assert np.array_equal(coarse.image, obs["camera"])
    ahead = np.array([[20.0, 0.0, -0.08], [20.0, 5.0, -1.0]])
    pixels = coarse.calibration.project(ahead)[0]
    assert pixels[0] == pytest.approx((16, 8))
    assert fine.calibration.project(ahead)[0] == pytest.approx(3 * pixels)


@pytest.mark.parametrize("keywords", [{}, {"perception": "evidential", "detector": "labels"}])
def test_without_a_detector_nothing_more_is_rendered(standin, make, keywords):
    make(standin, **keywords).reset(seed=0)
    assert rendered_size(standin) == [32, 16]


def test_a_camera_is_refined_only_as_far_as_it_needs_and_the_memory_allows(connect):
    backend, _ = connect()
    for width, height, fov_deg, factor in [
        (640, 192, 81, 3),
        (1242, 375, 81, 2),
        (1920, 1080, 81, 1),
        (640, 192, 20, 1),
        (4096, 2160, 150, 1),
    ]:
        camera = backend.detector_camera(Camera(width=width, height=height, fov_deg=fov_deg))
        assert camera == Camera(width=factor * width, height=factor * height, fov_deg=fov_deg)
