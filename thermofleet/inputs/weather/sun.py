"""The mean sun on eight vertical faces, from what weather stations measure."""

import numpy as np

from fleet_core.arrays import Floats

# The customary value for ground without snow.
_GROUND_ALBEDO = 0.2
_SOLAR_CONSTANT_W_PER_M2 = 1366.1
_J2000_UNIX_S = 946_728_000
_FACE_AZIMUTHS = np.radians(np.arange(0, 360, 45))
# Dividing by the sine of the sun's height magnifies any error near the horizon. This is 3.7°.
_LOWEST_SUN = 0.065


def wall_sun_w_per_m2(
    unix_s: Floats, latitude_deg: float, longitude_deg: float, irradiance: dict[str, Floats]
) -> Floats:
    """Beam, an isotropic sky and the ground's reflection.

    `irradiance` has `ghi` (global horizontal), or two or more of that, `dni` (direct normal) and `dhi`
    (diffuse horizontal), in W/m².
    """
    east, north, up = _towards_the_sun(unix_s, np.radians(latitude_deg), longitude_deg)
    ghi, dni, dhi = (irradiance.get(name) for name in ("ghi", "dni", "dhi"))
    height = np.maximum(up, 0)
    if dni is None:
        ghi = irradiance["ghi"]
        dhi = ghi * _diffuse_share(ghi, up, unix_s) if dhi is None else dhi
        dni = np.where(up > _LOWEST_SUN, (ghi - dhi) / np.maximum(up, _LOWEST_SUN), 0)
        dni = np.clip(dni, 0, _SOLAR_CONSTANT_W_PER_M2)
    dhi = np.maximum(irradiance["ghi"] - dni * height, 0) if dhi is None else dhi
    ghi = dhi + dni * height if ghi is None else ghi
    facing = np.maximum(np.outer(east, np.sin(_FACE_AZIMUTHS)) + np.outer(north, np.cos(_FACE_AZIMUTHS)), 0)
    sun_w_per_m2: Floats = dni * facing.mean(axis=1) + (dhi + _GROUND_ALBEDO * ghi) / 2
    return sun_w_per_m2


def sine_of_height(unix_s: Floats, latitude_deg: float, longitude_deg: float) -> Floats:
    """The sine of the sun's height above the horizon, which is negative at night."""
    return _towards_the_sun(unix_s, np.radians(latitude_deg), longitude_deg)[2]


def _towards_the_sun(unix_s: Floats, latitude: float, longitude_deg: float) -> tuple[Floats, Floats, Floats]:
    """A unit vector: east, north and up. These are the Astronomical Almanac's low-precision formulas."""
    days = (unix_s - _J2000_UNIX_S) / 86400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt = np.radians(23.439)
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    sidereal = np.radians(280.46062 + 360.98564737 * days + longitude_deg)
    hour_angle = sidereal - np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    polar, noonward = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    return (
        -np.cos(declination) * np.sin(hour_angle),
        polar * np.cos(latitude) - noonward * np.sin(latitude),
        polar * np.sin(latitude) + noonward * np.cos(latitude),
    )


def _diffuse_share(ghi: Floats, up: Floats, unix_s: Floats) -> Floats:
    """The correlation of Erbs, Klein and Duffie (1982) with the clearness index."""
    # The Earth is nearest to the sun in early January.
    nearness = 1 + 0.0334 * np.cos(2 * np.pi * ((unix_s - _J2000_UNIX_S) / 86400 - 2.5) / 365.26)
    clearness = ghi / (_SOLAR_CONSTANT_W_PER_M2 * nearness * np.maximum(up, _LOWEST_SUN))
    between = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    return np.select(
        [up <= _LOWEST_SUN, clearness <= 0.22, clearness <= 0.8], [1, 1 - 0.09 * clearness, between], 0.165
    )
