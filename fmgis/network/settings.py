"""The settings of a network that describe its instrument and its limits."""

from dataclasses import dataclass

import numpy as np

from fmgis.errors import InputError


@dataclass(frozen=True)
class Instrument:
    """A distance meter, for the `instrument` of a `Network`.

    The first two values are in its manual, and are needed if distances come with temperature and pressure. The last two
    come from its calibration.

    Parameters
    ----------
    wavelength_um : float, optional
        Carrier wavelength, in micrometres.
    reference_index : float, optional
        The refractive index of air for which its readings hold.
    additive_constant_mm : float, default 0.0
        Added to each distance that is reduced, in millimetres.
    scale_ppm : float, default 0.0
        Scale correction, in ppm. A positive one lengthens those distances.

    Examples
    --------
    >>> import dataclasses, fmgis
    >>> network = fmgis.read_network("data/networks/poligon")
    >>> network.instrument
    Instrument(wavelength_um=0.658, reference_index=1.0002863, additive_constant_mm=0.0, scale_ppm=0.0)
    >>> calibrated = dataclasses.replace(network.instrument, additive_constant_mm=-1.5)
    >>> network = dataclasses.replace(network, instrument=calibrated)
    """

    wavelength_um: float | None = None
    reference_index: float | None = None
    additive_constant_mm: float = 0.0
    scale_ppm: float = 0.0


@dataclass(frozen=True)
class TraverseLimits:
    """The largest misclosures allowed in a traverse of n points whose ends lie S km apart.

    The defaults are the customary Turkish ones, from secondary sources.

    Parameters
    ----------
    angular_cc : float, default 150.0
        The angular limit is this times √n, in cc (0.0001 gon).
    across_m : float, default 0.05
        Fixed part of the limit across the traverse, in metres.
    across_growth_m : float, default 0.15
        This times √S is added to it, in metres.
    along_m : float, default 0.05
        Fixed part of the limit along the traverse, in metres.
    along_growth_m : float, default 0.04
        This times √(n − 1) is added to it, in metres.

    Examples
    --------
    >>> import dataclasses, fmgis
    >>> network = fmgis.read_network("data/networks/poligon")
    >>> strict = dataclasses.replace(network, traverse_limits=fmgis.network.TraverseLimits(angular_cc=1))
    >>> fmgis.adjust(strict).traverses.misclosures["verdict"].tolist()
    ['exceeded']
    """

    angular_cc: float = 150.0
    across_m: float = 0.05
    across_growth_m: float = 0.15
    along_m: float = 0.05
    along_growth_m: float = 0.04

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < np.inf:
                raise InputError(
                    "The traverse limit {limit} is {value}. Give a number of 0 or more.", limit=name, value=value
                )
