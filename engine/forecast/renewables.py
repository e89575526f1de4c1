"""What PV and wind can give in a given weather. Unknown weather gives NaN."""

import numpy as np
import pandas as pd

from engine.assets.renewables import Pv, Wind

ANEMOMETER_HEIGHT_M = 10.0


def wind_power_kw(turbine: Wind, wind_m_s: np.ndarray) -> np.ndarray:
    """From the mean wind at 10 m: a power law up to the hub, cubic from cut-in to rated, and nothing past cut-out."""
    hub = wind_m_s * (turbine.hub_height_m / ANEMOMETER_HEIGHT_M) ** turbine.shear_exponent
    share = (hub**3 - turbine.cut_in_m_s**3) / (turbine.rated_m_s**3 - turbine.cut_in_m_s**3)
    return np.where(hub >= turbine.cut_out_m_s, 0.0, turbine.rated_kw * share.clip(0, 1))


def sun_position(times: pd.DatetimeIndex, latitude: float, longitude: float) -> tuple[np.ndarray, np.ndarray]:
    """Zenith and azimuth in degrees."""
    from pvlib import solarposition  # Slow to import, and many sites have no PV.

    sun = solarposition.get_solarposition(times, latitude, longitude)
    return sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()


def clear_sky_w_m2(zenith_deg: np.ndarray) -> np.ndarray:
    """Global horizontal irradiance, by Haurwitz's model."""
    from pvlib import clearsky

    return clearsky.haurwitz(pd.Series(zenith_deg))["ghi"].to_numpy()


def pv_power_kw(
    array: Pv,
    times: pd.DatetimeIndex,
    sun: tuple[np.ndarray, np.ndarray],
    ghi_w_m2: np.ndarray,
    temperature_c: np.ndarray,
    wind_m_s: np.ndarray,
) -> np.ndarray:
    """Erbs's split into beam and diffuse light, Hay and Davies's tilted plane, Faiman's cell temperature, PVWatts."""
    from pvlib import irradiance, pvsystem, temperature

    zenith, azimuth = sun
    day = times.day_of_year.to_numpy()
    light = irradiance.erbs(ghi_w_m2, zenith, day)
    plane = irradiance.get_total_irradiance(
        array.tilt_deg,
        array.azimuth_deg,
        zenith,
        azimuth,
        light["dni"],
        ghi_w_m2,
        light["dhi"],
        dni_extra=irradiance.get_extra_radiation(day),
        model="haydavies",
    )["poa_global"]
    cell_c = temperature.faiman(plane, temperature_c, wind_m_s)
    direct_kw = pvsystem.pvwatts_dc(plane, cell_c, array.peak_kw, array.temperature_coefficient)
    return np.clip(direct_kw * (1 - array.loss_share), 0, array.kva)
