"""The catalog: datasets by name, each with its place, its content at one moment, and how to load and save it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fmgis.advice import called_from
from fmgis.core.digests import FileState, digest_files, digest_of
from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.notices import collecting, post
from fmgis.core.path_arguments import FilePath
from fmgis.core.records import RunStamp
from fmgis.core.redaction import redact
from fmgis.errors import InputChangedError, InputError, PipelineError
from fmgis.messages import tr
from fmgis.pipeline.config.file_schema import CatalogFile, DatasetEntry, read_file, validate
from fmgis.pipeline.config.parameters import Given, Parameters, given_here, parameter_in
from fmgis.pipeline.config.project_language import caller_in
from fmgis.pipeline.config.stage_files import StageFile
from fmgis.pipeline.config.yaml_reader import YamlLocation
from fmgis.pipeline.registry import DatasetKind, all_kinds, find_kind
from fmgis.pipeline.signatures import option_values, options_for


@dataclass(frozen=True)
class Dataset:
    name: str
    kind_name: str
    path: str | None = field(repr=False)  # None if it is not given; an address may hold a password
    options: dict[str, Any]  # those that the catalog sets
    parameter: str | None = None  # the one that is its whole path
    is_result: bool = False  # of an earlier stage
    project: Path = Path()  # the catalog's folder, for a kind's function that has a positional parameter of this name

    @property
    def kind(self) -> DatasetKind:
        kind = find_kind(self.kind_name)
        if kind is None:
            raise InputError(
                "The dataset kind {kind!r} is not installed here. Install its package.", kind=self.kind_name
            )
        return kind

    @property
    def file(self) -> Path:
        return Path(str(self.path))

    def files(self) -> list[Path]:
        return self.kind.files(self.path) if self.path and not self.kind.state else []

    def file_names(self) -> str:
        """For a report, and so without folders. A database goes by the dataset's name."""
        is_one = self.file.suffix.lower() == ".gdb" or (self.kind.state and self.file.is_file())
        names = [self.file.name] if is_one else [self.name] if self.kind.state else [f.name for f in self.files()]
        layer = f" ({self.options['layer']})" if names and self.options.get("layer") else ""
        return listing(sorted(names, key=lambda name: name != self.file.name), most=4) + layer

    def load(self, as_type: Any = None) -> Any:
        loaders = self.kind.loaders
        if self.path is None:
            raise InputError("The dataset {name!r} is not given. Set the parameter in its path.", name=self.name)
        if not (self.kind.state or self.files()):
            raise InputError(
                "The dataset {name!r} is not at {path}. Run the stage that writes it.",
                name=self.name,
                path=redact(self.path),
            )
        if not loaders:
            return Path(self.path)
        loader = self.kind.loader_for(as_type) or next(iter(loaders.values()))
        if not self.is_result:
            return self._call(loader, self.path)
        with collecting(silent=True) as notices:
            value = self._call(loader, self.path)
        for notice in notices:
            if not notice.is_routine:  # a run accounts for its inputs, not for what its stages hand on
                post(notice)
        return value

    def save(self, value: Any, draft: Path, run: RunStamp | None = None) -> None:
        saver = self.kind.saver_for(type(value))
        if saver is None:
            template = "A value of type {type} cannot be saved as {name!r}, a {kind} dataset."
            raise TypeError(tr(template, type=type(value).__name__, name=self.name, kind=self.kind_name))
        self._call(saver, self.kind.stamp(value, run) if run and self.kind.stamp else value, draft)

    def snapshot(self, files: tuple[FileState, ...] | None = None) -> "Snapshot":
        """Of its `files`, if their state was noted earlier."""
        if self.kind.state:
            return Snapshot(self, (), {"state": self._call(self.kind.state, self.path)})
        files = self.file_states() if files is None else files
        names = _short_names([file.path for file in files])
        return Snapshot(self, files, dict(zip(names, digest_files(files), strict=True)))

    def file_states(self) -> tuple[FileState, ...]:
        """Empty for a kind that tells its own state, such as a database."""
        paths = [] if self.kind.state else self.files()
        return tuple(FileState.of(path, is_result=self.is_result) for path in paths)

    def settings_digest(self) -> str:
        later = [self.kind.version] if self.kind.version > 1 else []  # version 1 keeps the digests that are stored
        return digest_of(self.kind_name, redact(self.options), *later)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        project = [self.project] * ("project" in inspect.getfullargspec(function).args[len(arguments) :])
        return function(*arguments, *project, **options_for(function, self.options))


@dataclass(frozen=True)
class Snapshot:
    """A dataset's content at one moment, as a digest for each file."""

    dataset: Dataset
    files: tuple[FileState, ...]
    digests: dict[str, str]

    def require_unchanged(self) -> None:
        for file in self.files:
            file.require_unchanged()
        if len(self.dataset.files()) != len(self.files):
            raise InputChangedError(
                "A file was added to the dataset {dataset!r} during the run. Run again when the copy has ended.",
                dataset=self.dataset.name,
            )


def _short_names(paths: list[Path]) -> list[str]:
    """The fewest last parts of the paths that tell them apart, so that a moved project looks the same."""
    for length in range(1, max((len(path.parts) for path in paths), default=0)):
        names = ["/".join(path.parts[-length:]) for path in paths]
        if len(set(names)) == len(paths):
            return names
    return [str(path) for path in paths]


@dataclass(frozen=True, repr=False)
class Catalog:
    """A project's datasets by name. `open_catalog` gives one.

    Attributes
    ----------
    entries : dict
        For each dataset's name, its entry as written and its place in the file.
    parameters : Parameters
        `parameters.values()` is a dict of every parameter's value.
    files : list
        The files that were read, each with its place.

    Examples
    --------
    >>> import fmgis
    >>> catalog = fmgis.open_catalog()
    >>> "parcels" in catalog.entries, catalog.parameters.values()["region"]
    (True, 'sample')
    """

    entries: dict[str, tuple[DatasetEntry, YamlLocation]]
    parameters: Parameters
    files: list[tuple[CatalogFile, YamlLocation]]

    @classmethod
    def merged(cls, files: list[tuple[CatalogFile, YamlLocation]], given: dict[str, Given], folder: Path) -> "Catalog":
        """Join files that were read. A later file's parameters and datasets replace those of the same name.

        Parameters
        ----------
        files : list
            Each file's content and place.
        given : dict
            The parameters that were set from outside.
        folder : Path
            Where relative paths start.

        Returns
        -------
        Catalog
        """
        defaults = {name: (v, at / "params" / name) for file, at in files for name, v in file.params.items()}
        entries = {name: (e, at / "datasets" / name) for file, at in files for name, e in file.datasets.items()}
        for name in given:
            if name not in defaults:
                raise PipelineError(
                    "{path} has no parameter {name!r}. {hint}",
                    path=files[-1][1].path,
                    name=name,
                    hint=did_you_mean(name, defaults),
                )
        return cls(entries, Parameters(defaults, given, folder.absolute()), files)

    @cached_property
    def stage_files(self) -> tuple[StageFile, ...]:
        """The Python files that hold the project's own stages."""
        named = [
            StageFile.read(name, self.parameters.folder, at / "stage_files")
            for file, at in self.files
            for name in ([file.stage_files] if isinstance(file.stage_files, str) else file.stage_files)
        ]
        return tuple(dict.fromkeys(named))

    def load(self, name: str) -> Any:
        """Read a dataset.

        Parameters
        ----------
        name : str
            Its name in the catalog.

        Returns
        -------
        object
            By its kind: a GeoDataFrame for parcels or a layer, a DataFrame for a table, a lazy DataArray for a raster,
            a PointCloud for points, and a dict for a record. A page, a workbook or a figure gives its Path.
        """
        return self.dataset(name, tr("The catalog")).load()

    def dataset(self, name: str, asked_at: YamlLocation | str) -> Dataset:
        """Look a dataset up, without reading it.

        Parameters
        ----------
        name : str
            Its name in the catalog.
        asked_at : str or YamlLocation
            The place that an error's message starts with.

        Returns
        -------
        Dataset
            Its `kind_name`, `path` and `options`, with the parameters filled in.
        """
        if name not in self.entries:
            raise PipelineError(
                "{place}: there is no dataset {name!r}. {hint}",
                place=asked_at,
                name=name,
                hint=did_you_mean(name, self.entries),
            )
        entry, place = self.entries[name]
        kind = find_kind(entry.kind)
        if kind is None:
            raise PipelineError(
                "{place}: there is no dataset kind {kind!r}. {hint}",
                place=place / "kind",
                kind=entry.kind,
                hint=did_you_mean(entry.kind, all_kinds()),
            )
        path = self.parameters.path(entry.path, place / "path")
        own = self.settings(entry.model_extra or {}, place)
        options = validate(kind.options, self._shared_options(kind) | own, place, "option")
        given = option_values(options, only_set=True)
        return Dataset(name, entry.kind, path, given, parameter_in(entry.path), project=self.parameters.folder)

    def settings(self, entries: dict[str, Any], place: YamlLocation) -> dict[str, Any]:
        """Fill the parameters into options. One whose parameter is null is left out, and so keeps its default.

        Parameters
        ----------
        entries : dict
            The options as written.
        place : YamlLocation
            Where they stand, for an error's message.

        Returns
        -------
        dict
        """
        filled = self.parameters.fill(entries, place)
        return {name: value for name, value in filled.items() if value is not None or entries[name] is None}

    def _shared_options(self, kind: DatasetKind) -> dict[str, Any]:
        found = {}
        for name in kind.shared_options:
            if (value := self.parameters.value(name)) is None:
                continue
            place = self.parameters.defaults[name][1]
            try:
                validate(kind.options, {name: value}, replace(place, keys=place.keys[:-1]), "option")
                found[name] = value
            except PipelineError:
                # A project that is older than the option may have a parameter of this name, for its own use.
                if not any(f"${{{name}}}" in repr(file) for file, _ in self.files):
                    raise
        return found

    def __repr__(self) -> str:
        return f"Catalog({listing((f'{name}: {entry.kind}' for name, (entry, _) in self.entries.items()), most=20)})"


def open_catalog(path: FilePath = "catalog.yaml", params: Mapping[str, Any] | None = None) -> Catalog:
    """Open a project's catalog, to load its datasets by name.

    Parameters
    ----------
    path : str or path, default "catalog.yaml"
        The catalog's file. Relative paths in it start from its folder.
    params : dict, optional
        Values in place of the parameters' defaults, as `--set` gives them. A relative path starts from the current
        folder.

    Returns
    -------
    Catalog
        No dataset is read until its `load` is called.

    Raises
    ------
    PipelineError
        If the file is missing or wrong, or has no such parameter.

    Examples
    --------
    >>> import fmgis
    >>> parcels = fmgis.open_catalog().load("parcels")
    >>> parcels.crs.to_epsg()
    5254
    """
    with called_from(caller_in(Path(path), params)):
        return Catalog.merged([read_file(Path(path), CatalogFile)], given_here(params), Path(path).parent)


def shared_options_here(kind: DatasetKind) -> dict[str, Any]:
    """What the catalog in the working folder, if there is one, sets for every dataset of this kind."""
    if not (kind.shared_options and Path("catalog.yaml").is_file()):
        return {}
    catalog = open_catalog()
    options = validate(kind.options, catalog._shared_options(kind), catalog.files[0][1], "option")
    return option_values(options, only_set=True)
