"""Copies of LAS files in which the ground and the low noise are classed, and everything else is as it was."""

from collections import Counter
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
from laspy.vlrs.vlrlist import VLRList

from fmgis.core.array_store import ArrayStore
from fmgis.core.atomic_files import publish_together, temporary_folder
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.core.tasks import run_to_the_end
from fmgis.errors import InputError
from fmgis.io.points import las
from fmgis.io.points.classes import NOISE
from fmgis.io.points.point_file import PointFile
from fmgis.messages import tr
from fmgis.terrain.ground_filter.classify import FilteredSource, filter_ground
from fmgis.terrain.ground_filter.tiles import GROUND, LOW_NOISE, OTHER
from fmgis.terrain.points.cloud import PointCloud

_NEVER_CLASSIFIED, _VEGETATION, _KEY_POINT = 0, (3, 4, 5), 8


@dataclass(frozen=True)
class ClassifiedFiles:
    """LAS files whose ground has been found, by the names that their copies will have."""

    files: dict[str, PointFile]
    ground: PointCloud

    @classmethod
    def of(cls, cloud: PointCloud, store: ArrayStore) -> "ClassifiedFiles":
        files = _by_name(cloud)
        every_class = tuple(replace(file, classes="all") for file in files.values())
        return cls(files, filter_ground(replace(cloud, sources=every_class), store))


def write_classified(points: PointCloud | FilePath, folder: FilePath) -> pd.DataFrame:
    """Find the ground in LAS or LAZ files, and write a classified LAZ copy of each.

    Ground gets class 2, and low noise class 7. Classes that the filter does not know, such as buildings and water,
    stay as they are. Every point and attribute is kept. All the files are filtered together, so there are no seams.

    Parameters
    ----------
    points : PointCloud or path
        A file, a folder or a glob, or what `read_points` gave for such files.
    folder : path
        Where the copies go, under their files' names. It must not be the folder of an input. All are written, or none.

    Returns
    -------
    DataFrame
        A row for each copy: its name in `file`, and its counts of `points`, `ground` and `low_noise`.

    Raises
    ------
    InputError
        An input is not a LAS or LAZ file, two inputs have the same name, or `folder` holds an input.

    See Also
    --------
    classify_ground : The same filter for an array of points.

    Examples
    --------
    A synthetic cloud of level ground, 20 m square, with one return from a tree:

    >>> import fmgis
    >>> import laspy
    >>> import numpy as np
    >>> from pathlib import Path
    >>> cloud = laspy.create(point_format=6)
    >>> east, north = np.mgrid[:20, :20].reshape(2, -1)
    >>> cloud.x, cloud.y, cloud.z = np.r_[east, 9.5] + 515000, np.r_[north, 9.5] + 4349000, np.r_[[1000] * 400, 1015]
    >>> Path("outputs").mkdir(exist_ok=True)
    >>> cloud.write("outputs/raw.las")
    >>> fmgis.write_classified(fmgis.read_points("outputs/raw.las", crs="EPSG:5254"), "outputs/classified")
          file  points  ground  low_noise
    0  raw.laz     401     400          0
    """
    cloud, folder = read_if_path(points, "read_points"), Path(folder)
    if not isinstance(cloud, PointCloud):
        raise InputError("write_classified takes a path, or what read_points gave. For an array, use classify_ground.")
    if folder.is_file() or folder.suffix.lower() in (".las", ".laz"):
        raise InputError("{folder} names a file, but each input gets a copy of its own. Give a folder.", folder=folder)
    inputs = [file.state.path for file in _by_name(cloud).values()]
    if folder.exists() and any(folder.samefile(path.parent) for path in inputs):
        raise InputError(
            "{folder} holds the input, which would be lost or read twice. Write to another folder.", folder=folder
        )
    with temporary_folder(folder) as scratch:
        counts = _write_all(ClassifiedFiles.of(cloud, ArrayStore(scratch / "work")), scratch / "out")
        publish_together({scratch / "out": folder}, inputs)
    return counts


def save_classified(value: ClassifiedFiles, path: Path) -> None:
    """Write the copies into a folder."""
    if path.suffix.lower() in (".las", ".laz"):
        raise InputError(
            "{folder} names a file, but each input gets a copy of its own. Give a folder.", folder=path.name
        )
    _write_all(value, path)


def _by_name(cloud: PointCloud) -> dict[str, PointFile]:
    files: dict[str, PointFile] = {}
    taken: dict[str, Path] = {}
    for file in cloud.sources:
        if not isinstance(file, PointFile) or file.content is not None:
            raise InputError(
                "{file} is not a LAS or LAZ file. Convert it, or take its ground with filter_ground.", file=file.name
            )
        path = file.state.path
        name = f"{path.stem.removesuffix('.copc')}.laz"
        if (other := taken.setdefault(name.casefold(), path)) is not path:
            raise InputError(
                "{first} and {second} would both be written as {name}. Rename one.", first=other, second=path, name=name
            )
        files[name] = file
    return files


def _write_all(classified: ClassifiedFiles, folder: Path) -> pd.DataFrame:
    folder.mkdir(parents=True, exist_ok=True)
    tasks = {
        name: partial(_write, file, source, folder / name)
        for (name, file), source in zip(classified.files.items(), classified.ground.sources, strict=True)
        if isinstance(source, FilteredSource)
    }
    return pd.DataFrame([{"file": name, **row} for name, row in run_to_the_end(tasks, tr("Writing classes")).items()])


def _write(file: PointFile, source: FilteredSource, path: Path) -> dict[str, int]:
    with las.opened(file.state.path, every_field=True) as reader:
        header = _header_of_copy(reader.header, file.name)
    counts = Counter(points=0, ground=0, low_noise=0)
    # Texts that are not ASCII come as bytes, and so go back unchanged.
    with laspy.open(path, "w", header=header, laz_backend=laspy.LazBackend.Lazrs, encoding_errors="ignore") as writer:
        for points in _classified_chunks(file, source.classifier()):
            writer.write_points(points)
            classes = np.bincount(points.classification, minlength=LOW_NOISE + 1).tolist()
            counts.update(points=len(points), ground=classes[GROUND], low_noise=classes[LOW_NOISE])
        if header.evlrs:
            writer.write_evlrs(header.evlrs)
    file.state.require_unchanged()
    return dict(counts)


def _header_of_copy(original: laspy.LasHeader, name: str) -> laspy.LasHeader:
    if original.global_encoding.waveform_data_packets_internal and original.point_format.has_waveform_packet:
        raise InputError(
            "{file} holds waveforms, which a copy would lose. Export it with them in a .wdp file.", file=name
        )
    header = deepcopy(original)
    if header.version.minor == 0:
        header.version = laspy.header.Version(1, 1)  # the same points; laspy does not write 1.0
    header.vlrs[:], header.evlrs = _as_bytes(header.vlrs), _as_bytes(header.evlrs or VLRList())
    return header


def _as_bytes(records: VLRList) -> VLRList:
    """So that laspy rewrites none. Those of the compression and of COPC's index would be false in the copy."""
    kept = (record for record in records if record.user_id not in ("copc", "laszip encoded"))
    return VLRList(laspy.VLR(r.user_id, r.record_id, r.description, r.record_data_bytes()) for r in kept)


def _classified_chunks(
    file: PointFile, classify: Callable[[np.ndarray], np.ndarray]
) -> Iterator[laspy.ScaleAwarePointRecord]:
    """A generator, so that a full disk is not taken for damage in the file that is read."""
    with las.opened(file.state.path, every_field=True) as reader:
        for points in reader.chunk_iterator(las.POINTS_PER_CHUNK):
            classes = np.array(points.classification)
            xyz = file.in_metres(np.column_stack([points.x, points.y, points.z]))
            judged = ~np.isin(classes, NOISE) & (np.asarray(points.withheld) == 0) & np.isfinite(xyz).all(axis=1)
            classes[judged] = _merged(classes[judged], classify(xyz[judged]))
            points.classification = classes
            yield points


def _merged(old: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Buildings, water, roads and the like stay, for the filter knows nothing of them."""
    replaced = (
        np.isin(old, (_NEVER_CLASSIFIED, OTHER, GROUND))
        | np.isin(old, _VEGETATION) & (found != OTHER)
        | (old == _KEY_POINT) & (found != GROUND)
    )
    return np.where(replaced, found, old)
