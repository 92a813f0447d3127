"""The XML input of GNU Gama's gama-local, as far as it describes a horizontal network."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd
from scipy import sparse

from fmgis.core.name_matching import did_you_mean
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.io.tables.coordinate_columns import parse_dms
from fmgis.messages import tr
from fmgis.network.network import AXES, PER_DEGREE, Network, axes_matrix

_CHILDREN = {
    "": ["gama-local", "gama-xml"],
    "gama-local": ["network"],
    "gama-xml": ["network"],
    "network": ["description", "parameters", "points-observations"],
    "points-observations": ["point", "obs", "coordinates"],
    "obs": ["direction", "distance", "angle", "azimuth", "cov-mat"],
    "coordinates": ["point", "cov-mat"],
}
_NOT_HORIZONTAL = {
    "s-distance": "a slope distance",
    "z-angle": "a zenith angle",
    "dh": "a height difference",
    "height-differences": "a set of height differences",
    "vectors": "a set of 3D vectors",
    "vec": "a 3D vector",
}
_SIGHT = {"from", "to", "val", "stdev", "from_dh", "to_dh", "extern"}
# A misspelt attribute would silently become a default.
_ATTRIBUTES = {
    "point": {"id", "x", "y", "z", "fix", "adj"},
    "direction": _SIGHT,
    "distance": _SIGHT,
    "azimuth": _SIGHT,
    "angle": _SIGHT | {"bs", "fs", "rs", "bs_dh", "fs_dh"},
    "network": {"axes-xy", "angles", "epoch"},
    "parameters": {"sigma-apr", "conf-pr", "tol-abs", "sigma-act", "algorithm", "cov-band", "angles", "angular"}
    | {"update-constrained-coordinates", "language", "encoding", "latitude", "ellipsoid", "iterations"},
}
_COLUMNS = ["type", "from", "to", "backsight", "set", "value", "stdev", "place"]


@dataclass(slots=True)
class _Element:
    tag: str
    attributes: dict[str, str]
    place: str
    children: list["_Element"] = field(default_factory=list)
    text: str = ""

    def each(self, *tags: str) -> Iterator["_Element"]:
        return (child for child in self.children if child.tag in tags)

    def error(self, template: str, **values: object) -> InputError:
        return InputError(template, place=self.place, tag=self.tag, **values)

    def word(self, name: str, default: str | None = None) -> str:
        if (value := self.attributes.get(name, "").strip() or default) is None:
            raise self.error("{place}: <{tag}> lacks the attribute {name}. Add it.", name=name)
        return value

    def choice(self, name: str, choices: tuple[str, ...]) -> Any:
        """The first is the default."""
        if (value := self.word(name, choices[0])) not in choices:
            hint = did_you_mean(value, choices)
            raise self.error("{place}: <{tag}> has {name}={value!r}. {hint}", name=name, value=value, hint=hint)
        return value

    def numbers(self, name: str | None = None) -> list[float]:
        """Those of an attribute, or else of the element's text."""
        text = self.word(name, "") if name else self.text.strip()
        values = [_number(word) for word in text.split()]
        if not all(map(math.isfinite, values)):
            found = f"{name}={text[:60]!r}" if name else repr(text[:60])
            raise self.error("{place}: <{tag}> has {found}. Write plain numbers, with a decimal point.", found=found)
        return values

    def number(self, name: str, default: float | None = None, *, within: tuple[float, float] | None = None) -> float:
        if default is not None and not self.word(name, ""):
            return default
        text, (low, high) = self.word(name), within or (-math.inf, math.inf)
        if not low < (value := _number(text)) < high:
            template = (
                "{place}: <{tag}> has {name}={value!r}. Give a number between {low:g} and {high:g}, with a decimal "
                "point."
                if within
                else "{place}: <{tag}> has {name}={value!r}. Give a number, with a decimal point."
            )
            raise self.error(template, name=name, value=text[:40], low=low, high=high)
        return value


def _number(text: str) -> float:
    try:
        return math.nan if "_" in text else float(text)
    except ValueError:
        return math.nan


def read_gama(path: Path) -> Network:
    networks = _parse(path).children
    if len(networks) != 1:
        raise InputError(
            "{file} has {count} <network> elements. It needs exactly one.", file=path.name, count=len(networks)
        )
    root, parameters = networks[0], _Element("parameters", {}, path.name)
    for element in root.each("parameters"):
        parameters = _Element("parameters", parameters.attributes | element.attributes, element.place)
    if parameters.attributes.keys() & {"latitude", "ellipsoid"}:
        notify("warning", "The parameters latitude and ellipsoid are ignored: the network is adjusted in the plane.")
    content = _Content(root.choice("axes-xy", AXES))
    for section in root.each("points-observations"):
        content.read(section)
    return Network(
        content.point_table(),
        pd.DataFrame(content.observations, columns=_COLUMNS),
        name=path.name,
        correlations=content.correlation_matrix(),
        axes=content.axes,
        clockwise=root.choice("angles", ("left-handed", "right-handed")) == "left-handed",
        angle_unit="deg" if content.angle_units == {"deg"} else "gon",
        sigma0=parameters.number("sigma-apr", 10.0, within=(0, math.inf)),
        sigma0_used=parameters.choice("sigma-act", ("aposteriori", "apriori")),
        confidence=parameters.number("conf-pr", 0.95, within=(0, 1)),
        gross_limit_m=parameters.number("tol-abs", 1000.0, within=(0, math.inf)) / 1000,
    )


class _Content:
    """Points and observations, gathered in the file's order."""

    def __init__(self, axes: str) -> None:
        self.axes = axes
        self.observations: list[list[Any]] = []
        self.angle_units: set[str] = set()
        self._places: dict[str, tuple[float, float]] = {}
        self._roles: dict[str, str] = {}
        self._blocks: list[tuple[int, np.ndarray]] = []
        self._sets: dict[str, int] = {}

    def read(self, section: _Element) -> None:
        defaults = {tag: _default_stdev(section, tag) for tag in ("direction", "distance", "angle", "azimuth")}
        for element in section.children:
            if element.tag == "point":
                self._declare(element)
            elif element.tag == "obs":
                self._read_sights(element, defaults)
            else:
                self._read_coordinates(element)

    def point_table(self) -> pd.DataFrame:
        """A point that is neither fixed nor adjusted takes no part."""
        xy = np.array([self._places.get(name, (np.nan, np.nan)) for name in self._roles]).reshape(-1, 2)
        easting, northing = (xy @ axes_matrix(self.axes)).T
        return pd.DataFrame(
            {"id": list(self._roles), "easting": easting, "northing": northing, "role": list(self._roles.values())}
        )

    def correlation_matrix(self) -> sparse.csr_array | None:
        entries = [(first + np.array(np.nonzero(block)), block[block != 0]) for first, block in self._blocks]
        if not any(len(values) for _, values in entries):
            return None
        places, values = np.hstack([entry[0] for entry in entries]), np.concatenate([entry[1] for entry in entries])
        return sparse.csr_array((values, tuple(places)), shape=(len(self.observations),) * 2)

    def _declare(self, point: _Element, *, observed: bool = False) -> None:
        name, fix, adj = point.word("id"), point.word("fix", ""), point.word("adj", "")
        if point.word("x", "") or point.word("y", ""):
            place = point.number("x"), point.number("y")
            if self._places.get(name, place) != place and not observed:
                notify("warning", "The point {name} is given twice, in different places. The last counts.", name=name)
            if not (observed and self._roles.get(name) == "fixed" and name in self._places):
                self._places[name] = place
        for attribute, value in ("fix", fix), ("adj", adj):
            if not re.fullmatch("(xy|XY)?[zZ]?", value):
                raise point.error("{place}: <{tag}> has {name}={value!r}. Write xy or XY.", name=attribute, value=value)
        if "z" in adj.lower():
            notify("warning", "Heights are not adjusted: the network is taken as horizontal.")
        if "xy" in fix.lower():
            self._roles[name] = "fixed"
        elif "xy" in adj.lower():
            self._roles[name] = "datum" if "XY" in adj else "new"

    def _read_sights(self, cluster: _Element, defaults: dict[str, list[float]]) -> None:
        sights = [child for child in cluster.children if child.tag != "cov-mat"]
        stdevs = self._read_covariance(cluster, np.ones(len(sights)))
        labels, usual = dict[str, str](), cluster.word("from", "") or None
        for index, sight in enumerate(sights):
            station = sight.word("from", usual)
            if sight.tag == "direction" and station not in labels:
                self._sets[station] = self._sets.get(station, 0) + 1
                labels[station] = str(self._sets[station])
            value, per_unit = self._value(sight)
            stdev = _stdev(sight, defaults[sight.tag], value) if stdevs is None else stdevs[index]
            if sight.tag == "angle":  # older files name an angle's arms `to` and `rs`
                ends = sight.word("fs", sight.word("rs", "") or None), sight.word("bs", sight.word("to", "") or None)
            else:
                ends = sight.word("to"), ""
            label = labels[station] if sight.tag == "direction" else ""
            self.observations.append([sight.tag, station, *ends, label, value, stdev / per_unit, sight.place])

    def _value(self, sight: _Element) -> tuple[float, float]:
        """In metres or degrees, and how many units of its standard deviation make one of those."""
        if sight.tag == "distance":
            return sight.number("val"), 1000.0
        degrees = parse_dms(text) if "-" in (text := sight.word("val")) else None
        self.angle_units.add("gon" if degrees is None else "deg")
        if degrees is None:
            return sight.number("val") / PER_DEGREE["gon"], PER_DEGREE["cc"]
        return degrees, PER_DEGREE["arcsec"]

    def _read_coordinates(self, cluster: _Element) -> None:
        points = list(cluster.each("point"))
        for point in points:
            if point.word("z", ""):
                raise point.error(
                    "{place}: <{tag}> has an observed height z. Only horizontal networks are adjusted: take it out."
                )
            self._declare(point, observed=True)
        signs = [-1.0 if letter in "sw" else 1.0 for letter in self.axes]
        stdevs = self._read_covariance(cluster, np.tile(signs, len(points)))
        if stdevs is None:
            raise cluster.error("{place}: <{tag}> lacks its <cov-mat>. Add it.")
        for point, pair in zip(points, stdevs.reshape(-1, 2), strict=True):
            for axis, letter, sign, stdev in zip("xy", self.axes, signs, pair, strict=True):
                kind, value = "northing" if letter in "ns" else "easting", sign * point.number(axis)
                self.observations.append([kind, point.word("id"), "", "", "", value, stdev / 1000, point.place])

    def _read_covariance(self, cluster: _Element, signs: np.ndarray) -> np.ndarray | None:
        """Keep the correlations of the observations that come next, and return their standard deviations."""
        if (matrix := next(cluster.each("cov-mat"), None)) is None:
            return None
        size, band = len(signs), int(matrix.number("band", within=(-1, math.inf)))
        if matrix.number("dim") != size:
            template = "{place}: <{tag}> has dim={dim!r} for {count:# observation|# observations}. Make them agree."
            raise matrix.error(template, dim=matrix.word("dim"), count=size)
        rows, columns = np.nonzero(np.triu(np.tri(size, k=min(band, size), dtype=bool)))
        entries = matrix.numbers()
        if len(entries) != len(rows):
            template = "{place}: <{tag}> has {count:# entry|# entries}, but its dim and band call for {needed}."
            raise matrix.error(template, count=len(entries), needed=len(rows))
        covariance = np.zeros((size, size))
        covariance[rows, columns] = covariance[columns, rows] = entries
        if (covariance.diagonal() <= 0).any():
            template = "{place}: <{tag}> has the variance {variance:g}. Each must be above 0."
            raise matrix.error(template, variance=covariance.diagonal().min())
        stdevs = np.sqrt(covariance.diagonal())
        np.fill_diagonal(covariance, 0)
        self._blocks.append((len(self.observations), covariance * np.outer(signs / stdevs, signs / stdevs)))
        return stdevs


def _default_stdev(section: _Element, tag: str) -> list[float]:
    """a, b and c of a + b·Dᶜ, where D is a distance in km. Empty if there is none."""
    name = f"{tag}-stdev"
    terms = section.numbers(name)
    if len(terms) > (3 if tag == "distance" else 1):
        raise section.error(
            "{place}: <{tag}> has too many numbers in {name}={value!r}.", name=name, value=section.word(name)
        )
    return terms and terms + [0.0, 1.0][len(terms) - 1 :]


def _stdev(sight: _Element, default: list[float], value: float) -> float:
    if "stdev" in sight.attributes:
        return sight.number("stdev")
    if not default:
        raise sight.error(
            "{place}: <{tag}> has no standard deviation. Give it stdev, or <points-observations> {tag}-stdev."
        )
    constant, factor, power = default
    return constant + factor * (abs(value) / 1000) ** power


def _parse(path: Path) -> _Element:
    """Expat fetches nothing by itself. Entities are refused, as they can hide content or blow it up."""
    parser, stack, name = expat.ParserCreate(), [_Element("", {}, "")], path.name

    def start(tag: str, attributes: dict[str, str]) -> None:
        place = tr("{file}, line {line}", file=name, line=parser.CurrentLineNumber)
        element = _Element(tag.rpartition(":")[2], attributes, place)
        _check(element, stack[-1])
        stack[-1].children.append(element)
        stack.append(element)

    def text(content: str) -> None:
        if stack[-1].tag == "cov-mat":
            stack[-1].text += content

    def refuse_entity(entity: str, *_: object) -> None:
        raise InputError(
            "{file}, line {line}: the entity {entity!r} is not read. Write it out.",
            file=name,
            line=parser.CurrentLineNumber,
            entity=entity,
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(path.read_bytes(), True)
    except (expat.ExpatError, LookupError) as error:
        raise InputError(
            "{file} is not well-formed XML: {error}. Correct that place, or the encoding.", file=name, error=error
        ) from None
    return stack[0].children[0]


def _check(element: _Element, parent: _Element) -> None:
    if element.tag in _NOT_HORIZONTAL:
        template = "{place}: <{tag}> is {kind}. Only horizontal networks are adjusted: take it out."
        raise element.error(template, kind=tr(_NOT_HORIZONTAL[element.tag]))
    if element.tag not in (allowed := _CHILDREN.get(parent.tag, [])):
        template = "{place}: <{tag}> does not belong here in a gama-local file. {hint}"
        raise element.error(template, hint=did_you_mean(element.tag, allowed))
    known = _ATTRIBUTES.get(element.tag)
    if known and not known.issuperset(element.attributes):
        for name in sorted(element.attributes.keys() - known):
            if not name.startswith("xmlns"):
                template = "{place}: <{tag}> has the unknown attribute {name!r}. {hint}"
                raise element.error(template, name=name, hint=did_you_mean(name, known))
