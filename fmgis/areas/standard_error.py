"""How well an area is known, from how well its corners are."""

import numpy as np
from numpy.typing import ArrayLike

from fmgis.areas.geometry.geodesic_edges import longitude_steps
from fmgis.areas.geometry.rings import Rings
from fmgis.errors import InputError
from fmgis.geodesy.ellipsoid import Ellipsoid


def area_standard_error(corners: ArrayLike, accuracy: ArrayLike) -> float:
    """Propagate the errors of a ring's corners to its area.

    Parameters
    ----------
    corners : array_like, shape (n, 2)
        Eastings and northings in metres, in order around the ring, each corner once. At least three.
    accuracy : float or array_like
        Standard error of a coordinate in metres: one for all corners, or shape (n,) for each. Or their full covariance
        in m², shape (2n, 2n), with the easting and northing of each corner in turn, as `Adjustment.covariance` gives
        it.

    Returns
    -------
    float
        Standard error of the area, in m².

    See Also
    --------
    check_registered_areas : With `corner_accuracy`, the standard errors of a whole layer.

    Examples
    --------
    >>> import fmgis
    >>> round(fmgis.area_standard_error([(0, 0), (100, 0), (100, 100), (0, 100)], 0.05), 2)
    7.07
    """
    try:
        points, stated = np.array(corners, float, ndmin=1), np.asarray(accuracy, float)
    except (TypeError, ValueError):
        raise InputError(
            "Give corners and accuracy as numbers in metres. For a file or a layer of parcels, use "
            "check_registered_areas with corner_accuracy."
        ) from None
    count = len(points)
    if points.shape != (count, 2) or count < 3 or not np.isfinite(points).all():
        raise InputError(
            "The corners have shape {shape}. Give an easting and a northing for three or more.", shape=points.shape
        )
    if stated.shape not in ((), (count,), (2 * count, 2 * count)) or not np.isfinite(stated).all():
        raise InputError(
            "The accuracy has shape {shape}. Give one finite standard error, {count} of them, or a covariance of "
            "{size} by {size}.",
            shape=stated.shape,
            count=count,
            size=2 * count,
        )
    if np.any((stated.diagonal() if stated.ndim == 2 else stated) < 0):
        raise InputError("A standard error or variance of a corner is negative. Give 0 for a corner without error.")
    if stated.ndim < 2 and (points[0] == points[-1]).all():  # a closed ring: its last corner is no further one
        points, stated = points[:-1], np.broadcast_to(stated, count)[:-1]
    # The shoelace formula's derivative at a corner is half the chord between its two neighbours, turned by 90°.
    east, north = (np.roll(points, -1, axis=0) - np.roll(points, 1, axis=0)).T
    gradient = np.column_stack([north, -east]) / 2
    if stated.ndim == 2:
        return float(np.sqrt(max(gradient.ravel() @ stated @ gradient.ravel(), 0.0)))
    return float(np.linalg.norm(gradient * stated.reshape(-1, 1)))


def area_gradients(degrees: Rings, ellipsoid: Ellipsoid) -> tuple[Rings, np.ndarray]:
    """The rings without repeated corners, and the m² that each corner adds when it moves a metre east or north.

    A ring's last corner is its first again, and adds nothing.
    """
    distinct = (degrees.ahead(degrees.xy) != degrees.xy).any(axis=1)
    distinct[degrees.starts[1:] - 1] = True
    rings = degrees.moved_to(degrees.xy[distinct], degrees.per_ring(distinct.astype(np.int64)))
    latitude, following = rings.xy[:, 1], rings.ahead(rings.xy[:, 1])
    middle = (latitude + following) / 2
    east = longitude_steps(rings)[0] * ellipsoid.normal_radius(middle) * np.cos(np.radians(middle))
    leaving = np.column_stack([np.radians(following - latitude) * ellipsoid.meridian_radius(middle), -east])
    arriving = np.roll(leaving, 1, axis=0)
    arriving[rings.starts[:-1]] = leaving[rings.starts[1:] - 2]
    arriving[rings.starts[1:] - 1] = 0
    return rings, (arriving + leaving) / 2
