"""The pictures of the conditions: python benchmarks/conditions_picture.py docs/images"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dro_edl_perception import SensorFrame

WEATHER: dict[str, dict[str, Any]] = {
    "Clear": {},
    "Fog, 60 m": {"fog": 60},
    "Rain, 50 mm/h": {"rain": 50},
    "Snow, 2 mm/h": {"snow": 2},
    "Night": {"light": 0.03},
    "A dirty lens": {"lens_dirt": 0.2},
}
BOTH_SENSORS: list[dict[str, Any]] = [
    {},
    {"fog": 40},
    {"snow": 4},
    {"lens_dirt": 0.25, "beams_lost": 0.75},
]
SEED, STEPS = 3, 30
GAP, SCAN_WIDTH, SCALE = 4, 400, 8  # [pixels], and pixels a metre
BACKGROUND, GROUND, RAISED = (16, 18, 24), (70, 110, 160), (255, 200, 60)


def frame_under(conditions: dict[str, Any]) -> SensorFrame:
    env = gym.make("dro_edl_gym:DroEdl-Street-v0", perception="oracle", sensors=False, **conditions)
    env.reset(seed=SEED)
    for _ in range(STEPS):
        env.step([0.0, 0.0])
    frame: SensorFrame = env.get_wrapper_attr("snapshot")().frame
    return frame


def with_scan(frame: SensorFrame) -> np.ndarray:
    """The image, and the scan from above with the LiDAR at its left."""
    height = len(frame.image)
    view = np.full((height, SCAN_WIDTH, 3), BACKGROUND, np.uint8)
    x, y, z, _ = frame.points.T
    rows, columns = (height / 2 - SCALE * y).astype(int), (SCALE * (x + 1)).astype(int)
    inside = (rows >= 0) & (rows < height) & (columns < SCAN_WIDTH)
    for colour, shown in (GROUND, inside), (RAISED, inside & (z > np.median(z) + 0.3)):
        view[rows[shown], columns[shown]] = colour
    return np.hstack([frame.image, view])


def save_sheet(tiles: dict[str, np.ndarray], columns: int, path: Path) -> None:
    """The tiles in a grid, each with its label."""
    height, width = np.add(next(iter(tiles.values())).shape[:2], GAP).tolist()
    sheet = Image.new("RGB", (columns * width - GAP, len(tiles) // columns * height - GAP), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(19)
    for index, (label, tile) in enumerate(tiles.items()):
        x, y = index % columns * width, index // columns * height
        sheet.paste(Image.fromarray(tile), (x, y))
        draw.rectangle((x, y, x + font.getlength(label) + 16, y + 28), BACKGROUND)
        draw.text((x + 8, y + 3), label, "white", font)
    palette = sheet.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=8, dither=Image.Dither.NONE)
    palette.save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    images = {label: frame_under(each).image for label, each in WEATHER.items()}
    save_sheet(images, 2, folder / "conditions.png")
    scans = {}
    for each in BOTH_SENSORS:
        label = ", ".join(f"{name}={level}" for name, level in each.items())
        scans[label or "Clear"] = with_scan(frame_under(each))
    save_sheet(scans, 1, folder / "scans.png")


if __name__ == "__main__":
    main()
