"""Adjustment of plane control networks."""

from fmgis.network.adjust import adjust
from fmgis.network.adjustment import Adjustment
from fmgis.network.models.dynamic import adjust_in_two_steps
from fmgis.network.network import Network
from fmgis.network.settings import Instrument, TraverseLimits

__all__ = ["Adjustment", "Instrument", "Network", "TraverseLimits", "adjust", "adjust_in_two_steps"]
