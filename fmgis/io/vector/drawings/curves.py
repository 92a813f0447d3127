"""The points along a DXF entity, as eastings, northings and heights in the space that holds it."""

import math
from typing import Any

import numpy as np
from ezdxf.entities import boundary_paths

from fmgis.core.layers.arcs import arc_by_bulge

_SPLINE_SAGITTA = 0.001
_MOST_CHORDS_A_SPAN = 1000


def curve_points(entity: Any) -> np.ndarray:
    """Of a line, arc, circle, ellipse, spline or polyline. A closed one ends on its first point."""
    kind, own = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return np.array([own.start.xyz, own.end.xyz])
    if kind in ("ARC", "CIRCLE"):
        angles = (own.start_angle, own.end_angle) if kind == "ARC" else (0, 360)
        return _from_plane(entity, _arc(own.center.vec2, own.radius, *angles), own.center.z)
    if kind == "LWPOLYLINE":
        return _from_plane(entity, _bulged(np.array(entity.get_points("xyb")), entity.closed), own.elevation)
    if kind == "ELLIPSE":
        return _ellipse(entity.construction_tool())
    if kind == "SPLINE":
        return _spline(entity)
    drawn = [vertex.dxf for vertex in entity.vertices if not vertex.dxf.flags & 16]  # not a spline's frame
    if entity.is_3d_polyline:
        return np.array([vertex.location.xyz for vertex in drawn + drawn[: entity.is_closed]])
    points = _bulged(np.array([(*vertex.location.vec2, vertex.bulge) for vertex in drawn]), entity.is_closed)
    return _from_plane(entity, points, own.elevation.z or (drawn[0].location.z if drawn else 0))


def fill_rings(entity: Any) -> list[np.ndarray]:
    """The boundaries of a hatch or an MPOLYGON, without the boxes that keep texts clear."""
    offset = np.array(entity.dxf.offset_vector.vec2) if entity.dxftype() == "MPOLYGON" else 0
    paths = [_boundary(path) + offset for path in entity.paths if not path.path_type_flags & 8]
    return [_from_plane(entity, path, entity.dxf.elevation.z) for path in paths]


def face_rings(entity: Any) -> list[np.ndarray]:
    """The corners of a face or a solid, or of each face of a mesh, in order round it."""
    if entity.dxftype() in ("3DFACE", "SOLID", "TRACE"):
        return [np.array([corner.xyz for corner in entity.wcs_vertices()])]
    from ezdxf.render import MeshBuilder

    mesh = (MeshBuilder.from_mesh if entity.dxftype() == "MESH" else MeshBuilder.from_polyface)(entity)
    return [np.array([corner.xyz for corner in face]) for face in mesh.faces_as_vertices()]


def _from_plane(entity: Any, points: np.ndarray, elevation: float) -> np.ndarray:
    """A mirrored or tilted entity keeps its coordinates in a plane of its own."""
    plane, xyz = entity.ocs(), np.column_stack([points, np.full(len(points), elevation)])
    return xyz @ np.array([plane.ux.xyz, plane.uy.xyz, plane.uz.xyz]) if plane.transform else xyz


def _arc(centre: Any, radius: float, start_deg: float, end_deg: float) -> np.ndarray:
    sweep = math.radians(round(end_deg - start_deg, 11) % 360 or 360)
    angles = math.radians(start_deg) + sweep * np.array([0, 0.5, 1])  # in halves: it may be a whole circle
    ends = np.array(centre) + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return _bulged(np.column_stack([ends, np.full(3, math.tan(sweep / 8))]), closed=False)


def _bulged(vertices: np.ndarray, closed: bool) -> np.ndarray:
    """The points of a polyline whose rows are easting, northing and the bulge of the edge that starts there."""
    vertices = vertices.reshape(-1, 3)
    vertices = np.vstack([vertices, vertices[:1]]) if closed else vertices
    if not vertices[:-1, 2].any():
        return vertices[:, :2]
    edges = [arc_by_bulge(vertices[at, :2], vertices[at + 1, :2], vertices[at, 2]) for at in range(len(vertices) - 1)]
    return np.vstack([vertices[:1, :2], *(edge[1:] for edge in edges)])


def _ellipse(ellipse: Any) -> np.ndarray:
    """A circle's arc, pressed flat. Its chords keep the area under that, as under any affine map."""
    radius, (start, end) = ellipse.major_axis.magnitude, np.degrees([ellipse.start_param, ellipse.end_param])
    is_whole = abs(math.remainder(end - start, 360)) < 1e-4  # 2π is often written with few digits
    circle = _arc((0, 0), radius, start, start if is_whole else end) / radius
    return ellipse.center.xyz + circle @ np.array([ellipse.major_axis.xyz, ellipse.minor_axis.xyz])


def _spline(entity: Any) -> np.ndarray:
    if not entity.closed or len(entity.control_points):
        return _b_spline(entity.construction_tool() if not len(entity.knots) else entity)
    from scipy.interpolate import CubicSpline

    # Fit points alone: CAD programs draw the periodic cubic through them, with the chords' lengths for its parameter.
    points = np.array([*entity.fit_points, entity.fit_points[0]])
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    knots = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    return _chords(CubicSpline(knots, points, bc_type="periodic"), knots)


def _b_spline(source: Any) -> np.ndarray:
    """From an entity, or from ezdxf's construction of one. Its own flattening ignores where unclamped knots end."""
    from scipy.interpolate import BSpline

    knots, weights = (np.array(each() if callable(each) else each, float) for each in (source.knots, source.weights))
    corners = np.array([tuple(point) for point in source.control_points], float)
    degree = len(knots) - len(corners) - 1
    if not 0 < degree < 26 or degree != (source.dxf.degree if hasattr(source, "dxf") else source.degree):
        raise ValueError("the knots do not fit the control points")  # English: never shown
    weights = (weights if len(weights) else np.ones(len(corners)))[:, None]
    weighted = BSpline(knots, np.hstack([(corners - corners[0]) * weights, weights]), degree)

    def curve(parameters: np.ndarray) -> np.ndarray:
        values = weighted(parameters)
        return corners[0] + values[..., :3] / values[..., 3:]

    return _chords(curve, np.unique(knots[degree:-degree]))


def _chords(curve: Any, knots: np.ndarray) -> np.ndarray:
    """Chords that keep near the curve, and keep its area."""
    trial = curve(np.linspace(knots[:-1], knots[1:], 9))
    sagittas = np.linalg.norm(np.diff(trial, 2, axis=0), axis=2).max(axis=0) / 8
    wanted = min(_SPLINE_SAGITTA, 1e-5 * np.ptp(trial, axis=(0, 1)).max())  # a block may be drawn small, and enlarged
    pairs = np.clip(np.nan_to_num(4 * np.sqrt(sagittas / wanted)), 1, _MOST_CHORDS_A_SPAN / 2).astype(int) + 1
    spans = [np.linspace(knots[at], knots[at + 1], 2 * count, endpoint=False) for at, count in enumerate(pairs)]
    points = curve(np.concatenate([*spans, knots[-1:]]))
    # Archimedes: a parabola's segment is 4/3 of its triangle. So every second point moves out by a third.
    points[1::2] += (points[1::2] - (points[:-1:2] + points[2::2]) / 2) / 3
    return points


def _boundary(path: Any) -> np.ndarray:
    if isinstance(path, boundary_paths.PolylinePath):
        return _bulged(np.array(path.vertices), closed=True)
    edges = [_edge(edge) for edge in path.edges]
    # Programs disagree on which way an edge is stored, so each starts where the one before it ends.
    if len(edges) > 1 and _reach(edges[0][0], edges[1]).min() < _reach(edges[0][-1], edges[1]).min() - 0.001:
        edges[0] = edges[0][::-1]
    for at in range(1, len(edges)):
        edges[at] = edges[at][::-1] if _reach(edges[at - 1][-1], edges[at]).argmin() else edges[at]
    return np.vstack(edges)


def _reach(point: np.ndarray, edge: np.ndarray) -> np.ndarray:
    return np.hypot(*(edge[[0, -1]] - point).T)


def _edge(edge: Any) -> np.ndarray:
    if isinstance(edge, boundary_paths.LineEdge):
        return np.array([tuple(edge.start), tuple(edge.end)])
    if isinstance(edge, boundary_paths.ArcEdge):
        points = _arc(edge.center, edge.radius, edge.start_angle, edge.end_angle)
    else:
        points = (_ellipse if isinstance(edge, boundary_paths.EllipseEdge) else _b_spline)(edge.construction_tool())
    return points[:, :2] if getattr(edge, "ccw", True) else points[::-1, :2]
