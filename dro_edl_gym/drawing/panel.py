"""The read-outs and the legend."""

from functools import cache

from PIL import Image, ImageDraw, ImageFont

from dro_edl_controllers import Diagnostics
from dro_edl_gym.drawing import colours
from dro_edl_gym.drawing.canvas import Canvas
from dro_edl_gym.drawing.top_view import ARROW_SECONDS, GRID
from dro_edl_gym.world.geometry import gap
from dro_edl_gym.world.scene import Snapshot

WIDTH, HEIGHT = 640, 192
_LEFT, _COLUMN = 28, 150
_LEGEND_COLUMN = 200
_TWO_ROWS, _THREE_ROWS = (122, 36), (114, 28)  # the legend's first row, and its spacing


def panel(snapshot: Snapshot, diagnostics: Diagnostics | None) -> Image.Image:
    """The time, speed, true gap and controller status, above the legend."""
    moving = any(actor.moves for actor in snapshot.scene.actors)
    image = _legend(diagnostics is not None, moving).copy()
    gaps = [gap(snapshot.ego, actor.footprint) for actor in snapshot.actors]
    readouts = {"Time": f"{snapshot.time:.1f} s", "Speed": f"{snapshot.speed:.1f} m/s"}
    if gaps:
        readouts["True gap"] = f"{min(gaps):.1f} m"
    if diagnostics:
        readouts["Controller"] = str(diagnostics.status)
    draw = ImageDraw.Draw(image)
    for column, (name, value) in enumerate(readouts.items()):
        x = _LEFT + column * _COLUMN
        draw.text((x, 36), name, colours.FAINT_TEXT, _font(16), anchor="ls")
        draw.text((x, 70), value, colours.TEXT, _font(28), anchor="ls")
    return image


@cache
def _legend(with_plan: bool, moving: bool) -> Image.Image:
    entries = [
        ("Ego and its path", colours.EGO, "solid"),
        ("True obstacle", colours.TRUTH, "solid"),
        ("Estimate", colours.ESTIMATE, "hollow"),
        (f"LiDAR, {GRID:g} m grid", colours.LIDAR, "dots"),
    ]
    if with_plan:
        entries += [("Plan", colours.PLAN, "dots"), ("Keep-out", colours.KEEPOUT, "hollow")]
    if moving:
        entries += [
            ("Obstacle's path", colours.TRUTH, "dots"),
            (f"{ARROW_SECONDS:g} s of velocity", colours.ESTIMATE, "arrow"),
        ]
    top, row = _THREE_ROWS if len(entries) > 6 else _TWO_ROWS
    canvas = Canvas(Image.new("RGB", (WIDTH, HEIGHT), colours.PANEL))
    canvas.line([(_LEFT, 92), (WIDTH - _LEFT, 92)], colours.GRID, 1.0)
    places = [
        (_LEFT + index % 3 * _LEGEND_COLUMN, top + index // 3 * row)
        for index in range(len(entries))
    ]
    for (x, y), (_, colour, mark) in zip(places, entries, strict=True):
        box = [(x, y - 6), (x + 24, y - 6), (x + 24, y + 6), (x, y + 6)]
        if mark == "dots":
            canvas.discs([(x + offset, y) for offset in (2, 9, 16, 23)], colour, 2.0)
        elif mark == "arrow":
            canvas.arrow([(x, y), (x + 24, y)], colour, 2.0)
        elif mark == "hollow":
            canvas.outline(box, colour, 2.0)
        else:
            canvas.fill(box, colour)
    image = canvas.finish()
    for (x, y), (name, _, _) in zip(places, entries, strict=True):
        ImageDraw.Draw(image).text((x + 36, y), name, colours.TEXT, _font(17), anchor="lm")
    return image


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
