"""The whole picture: the top view beside the camera image and the panel."""

import numpy as np
from PIL import Image, ImageOps

from dro_edl_controllers import Diagnostics
from dro_edl_gym.drawing import colours, panel
from dro_edl_gym.drawing.top_view import top_view
from dro_edl_gym.world.scene import Snapshot
from dro_edl_perception import arrays

_TOP_VIEW_WIDTH = 640
_CAMERA_HEIGHTS = (192, 480)  # [pixels], the least and the most that it is given


def picture(snapshot: Snapshot, diagnostics: Diagnostics | None = None) -> arrays.Image:
    """Render one instant: the top view, beside the camera image and the read-outs.

    Args:
        snapshot: From `DroEdlEnv.snapshot`.
        diagnostics: A controller's, to add its plan, keep-outs and status.

    Returns:
        An RGB image of uint8. Its shape depends only on the camera's aspect ratio, and is (384,
            1280, 3) for the default camera.
    """
    camera = Image.fromarray(snapshot.frame.image)
    # Video encoders want multiples of 16.
    rows = int(
        np.clip(16 * round(panel.WIDTH * camera.height / camera.width / 16), *_CAMERA_HEIGHTS)
    )
    height = rows + panel.HEIGHT
    image = Image.new("RGB", (_TOP_VIEW_WIDTH + panel.WIDTH, height), colours.PANEL)
    image.paste(top_view(snapshot, diagnostics, (_TOP_VIEW_WIDTH, height)))
    fitted = ImageOps.pad(camera, (panel.WIDTH, rows), color=colours.PANEL)
    image.paste(fitted, (_TOP_VIEW_WIDTH, 0))
    image.paste(panel.panel(snapshot, diagnostics), (_TOP_VIEW_WIDTH, rows))
    return np.array(image)
