"""From a scene's conditions to CARLA's weather, which only its camera sees.

CARLA's scales run from 0 to 100 and have no physical unit, so the match is approximate.
"""

import math

import numpy as np

from dro_edl_gym.world.conditions import Conditions

# Visibility [m] and `fog_density`, after the table in a third-party LiDAR, RayCastLidarWithFog.
_FOG = ((15, 100), (30, 80), (50, 50), (100, 40), (200, 15), (600, 2))
# The upper ends of light, moderate and heavy rain [mm/h], and CARLA's soft, mid and hard presets.
_RAIN = ((0, 0), (2.5, 30), (7.6, 60), (50, 100))
# Share of daylight, and the sun's altitude [deg]: CARLA's noon, sunset and night presets, and
# between the last two the horizon. The camera adapts its exposure, so a low sun alone is not dark.
_SUN = ((0.01, -90), (0.05, -10), (0.1, 0), (0.3, 15), (1, 45))
_DARK = 0.5  # of daylight
_CLEAR_CLOUDINESS, _CLEAR_WIND = 5.0, 10.0  # as in the ClearNoon preset


def weather_parameters(conditions: Conditions) -> dict[str, float] | None:
    """The `carla.WeatherParameters` that replace ClearNoon's, or None if there is no weather.

    CARLA has no snow, so that falls as rain of as much water.
    """
    water = conditions.rain + conditions.snow
    if math.isinf(conditions.fog) and not water and conditions.light >= 1:
        return None
    fog, rain = _look_up(_FOG, conditions.fog), _look_up(_RAIN, water)
    return {
        "sun_altitude_angle": _look_up(_SUN, conditions.light),
        "fog_density": fog,
        "fog_distance": 0.0,  # It starts at the lens,
        "fog_falloff": 0.0,  # and is as thick at any height, in a town on a hill too.
        "cloudiness": max(_CLEAR_CLOUDINESS, fog, rain),
        "wind_intensity": max(_CLEAR_WIND, rain),
        # CARLA's rain neither wets the road nor leaves puddles by itself.
        **dict.fromkeys(("precipitation", "precipitation_deposits", "wetness"), rain),
    }


def needs_headlights(conditions: Conditions) -> bool:
    return conditions.light < _DARK


def _look_up(table: tuple[tuple[float, float], ...], value: float) -> float:
    """Linear between the rows, and constant beyond them."""
    given, wanted = zip(*table, strict=True)
    return float(np.interp(value, given, wanted))
