"""The stages and dataset kinds that exist. Packages add theirs through the `fmgis.stages` entry point."""

import inspect
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import NoneType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from fmgis.core.notices import notify
from fmgis.core.records import Banner, RunStamp
from fmgis.messages import tr
from fmgis.pipeline.signatures import Parameter, alternatives, fits, options_model, parameters_of
from fmgis.pipeline.workspace import RegionResult, Workspace

Function = TypeVar("Function", bound=Callable[..., Any])


def single_file(path: str) -> list[Path]:
    return [Path(path)] if Path(path).is_file() else []


@dataclass(eq=False, repr=False)
class DatasetKind:
    """A kind's options in the catalog are the keyword-only parameters of its loaders and savers. See `dataset_kind`."""

    name: str
    summary: str
    files: Callable[[str], list[Path]] = single_file
    state: Callable[..., str] | None = None
    suffixes: tuple[str, ...] = ()
    stamp: Callable[[Any, RunStamp], Any] | None = None
    banner: Callable[[bytes, Banner | None], bytes] | None = None
    optional: bool = False
    version: int = 1
    meanings: Mapping[str, str] = field(default_factory=dict)
    shared_options: tuple[str, ...] = ()
    loaders: dict[Any, Callable[..., Any]] = field(default_factory=dict)
    savers: dict[Any, Callable[..., Any]] = field(default_factory=dict)
    lazy_types: set[Any] = field(default_factory=set)

    def loader(self, function: Function) -> Function:
        """Register `function(path: str, *, options) -> T`. The first is the one that a notebook gets."""
        self.loaders[get_type_hints(function)["return"]] = function
        return function

    def lazy_loader(self, function: Function) -> Function:
        """Register a loader whose value reads nothing until its tasks run."""
        self.lazy_types.add(get_type_hints(function)["return"])
        return self.loader(function)

    def saver(self, function: Function) -> Function:
        """Register `function(value: T, path: Path, *, options)`. The path is a draft, which the engine publishes."""
        for saved_type in alternatives(parameters_of(function)[0].annotation):
            self.savers[saved_type] = function
        return function

    def saver_for(self, value_type: Any) -> Callable[..., Any] | None:
        """The saver for this very type, or else for one that it fits."""
        fitting = (saver for saved_type, saver in self.savers.items() if fits(value_type, saved_type))
        return self.savers.get(value_type) or next(fitting, None)

    def loader_for(self, value_type: Any) -> Callable[..., Any] | None:
        """The loader of this very type. A mapping also comes from a loader whose values fit.

        A NewType comes from the loader of its base, where the kind has none for it.
        """
        if value_type not in self.loaders:
            value_type = getattr(value_type, "__supertype__", value_type)
        fitting = (loader for loaded, loader in self.loaders.items() if get_origin(loaded) and fits(loaded, value_type))
        return self.loaders.get(value_type) or next(fitting, None)

    @property
    def functions(self) -> list[Callable[..., Any]]:
        return [*self.loaders.values(), *self.savers.values()]

    @cached_property
    def options(self) -> type[BaseModel]:
        return options_model(self.name, [parameter for f in self.functions for parameter in parameters_of(f)])

    def __repr__(self) -> str:
        return f"DatasetKind({self.name}: {self.summary})"


T = TypeVar("T")


@dataclass(frozen=True)
class Port:
    """An input or output of a stage."""

    type: Any
    required: bool = False
    gathers: bool = False
    in_place: bool = False
    later: bool = False


@dataclass(frozen=True)
class Stage:
    name: str
    version: int
    function: Callable[..., Any]
    output: str
    concurrent: bool
    prepares: bool

    @property
    def help(self) -> str:
        return inspect.getdoc(self.function) or ""

    @cached_property
    def parameters(self) -> list[Parameter]:
        return parameters_of(self.function)

    @cached_property
    def options(self) -> type[BaseModel]:
        return options_model(self.name, [p for p in self.parameters if p.annotation is not Workspace])

    @cached_property
    def inputs(self) -> dict[str, Port]:
        return {name: port for name, port in self._positional_ports() if not port.in_place}

    @cached_property
    def outputs(self) -> dict[str, Port]:
        types = get_type_hints(self._returns) if self.returns_several else {self.output: self._returns}
        targets = {name: port for name, port in self._positional_ports() if port.in_place}
        return {name: Port(returned) for name, returned in types.items() if returned is not NoneType} | targets

    @property
    def is_check(self) -> bool:
        """It gives nothing, and refuses its inputs by raising."""
        return not self.outputs

    @property
    def starts_early(self) -> bool:
        """It has work to do before its turn, and waits for that by itself."""
        if any(port.in_place for port in self.outputs.values()):
            return self.prepares
        return any(port.later for port in self.inputs.values())

    @property
    def has_workspace(self) -> bool:
        return any(parameter.annotation is Workspace for parameter in self.parameters)

    @property
    def returns_several(self) -> bool:
        return inspect.isclass(self._returns) and issubclass(self._returns, tuple)

    @cached_property
    def _returns(self) -> Any:
        return get_type_hints(self.function).get("return", NoneType)

    def _positional_ports(self) -> Iterator[tuple[str, Port]]:
        for parameter in self.parameters:
            if parameter.is_option or parameter.annotation is Workspace:
                continue
            annotation = alternatives(parameter.annotation)[0]
            inner = get_args(annotation)
            if inner[1:] == ("target",):
                yield parameter.name, Port(inner[0], required=True, in_place=True)
            elif inner[1:] == ("later",):
                yield parameter.name, Port(alternatives(get_args(inner[0])[1])[0], parameter.required, later=True)
            elif get_origin(annotation) is list and get_origin(inner[0]) is RegionResult:
                yield parameter.name, Port(get_args(inner[0])[0], parameter.required, gathers=True)
            else:
                yield parameter.name, Port(annotation, parameter.required)


_stages: dict[str, Stage] = {}
_kinds: dict[str, DatasetKind] = {}
_kept_apart: dict[str, dict[str, Stage]] = {}  # by module


def stage(
    name: str, *, version: int, output: str | None = None, concurrent: bool = False, prepares: bool = False
) -> Callable[[Function], Function]:
    """Register a plain function as a stage, by decorating it.

    Positional parameters are its inputs, and keyword-only ones its options. All need types: an input's type decides
    which kinds of dataset fit it. It returns one output, or a NamedTuple of several. A stage that returns None is a
    check: if it raises, the run publishes nothing and changes no `Target`.

    The docstring is its help in `fmgis stages`. In a last paragraph, a line `name: meaning` or `name (unit): meaning`
    describes an input or an option, and `-> name: meaning` an output. Such lines in the docstring of the module, or of
    its package, hold for all its stages.

    Parameters
    ----------
    name : str
        What a pipeline writes after `use`, such as "office.buffer".
    version : int
        Raise it whenever the same inputs would give another result, so that the stage runs again.
    output : str, optional
        The name of its one output. By default that of the function.
    concurrent : bool, default False
        It may run in a thread, beside other stages. Otherwise it runs alone, in the file's order.
    prepares : bool, default False
        For a stage with a `Target`, which otherwise starts when all stages before it have passed. It starts as soon as
        it has its inputs, and must call `Workspace.wait_for_turn` before it changes the target.

    Returns
    -------
    callable
        A decorator, which gives the function back unchanged.

    Examples
    --------
    >>> import fmgis
    >>> import pandas as pd
    >>> @fmgis.pipeline.stage("example.large", version=1, output="table")
    ... def large(areas: pd.DataFrame, *, least: float = 5000) -> pd.DataFrame:
    ...     '''Keep the large parcels.
    ...
    ...     least (m²): The smallest area to keep.
    ...     '''
    ...     return areas[areas.geodesic_m2 >= least]
    >>> len(large(pd.DataFrame({"geodesic_m2": [900.0, 8000.0]})))
    1
    """

    def register(function: Function) -> Function:
        known = _kept_apart.get(function.__module__, _stages)
        taken = known.get(name)
        if taken and taken.function.__module__ != function.__module__:
            template = "The stage name {name!r} is taken by {module}. Choose another."
            raise ValueError(tr(template, name=name, module=taken.function.__module__))
        known[name] = Stage(name, version, function, output or function.__name__, concurrent, prepares)
        return function

    return register


def stages_kept_apart(module: str) -> dict[str, Stage]:
    """Where this module's stages go from now on, so that only the project that owns it sees them."""
    return _kept_apart.setdefault(module, {})


def dataset_kind(name: str, summary: str, **traits: Any) -> DatasetKind:
    """Register a kind of dataset, which a catalog can then name.

    Parameters
    ----------
    name : str
        What a catalog writes after `kind`.
    summary : str
        One sentence for `fmgis stages`.
    **traits
        Any of these:

        - `files`: a function of the path that lists every file whose content counts, and none if the dataset does not
          exist. By default the one file.
        - `state`: in place of `files` for a database, a function that gives a text which changes with the content.
        - `suffixes`: the file types that it can write. By default any.
        - `meanings`: a dict of each option's meaning, for `fmgis stages`.
        - `version`: raise it whenever the same files would be read differently, so that their stages run again.
        - `shared_options`: the options that are by default the project's parameters of the same names.
        - `optional`: True if a region of a `repeat` may lack such a dataset.
        - `stamp`: a function of a value and the run that saves it, which gives the value with that run named in it.
        - `banner`: a function that gives a file's bytes with a later run's banner at the top, or without any.

    Returns
    -------
    DatasetKind
        Decorate `function(path: str, *, options) -> T` with its `loader`, and
        `function(value: T, path: Path, *, options)` with its `saver`. The keyword-only parameters are the kind's
        options in the catalog.

    Examples
    --------
    >>> import fmgis
    >>> from pathlib import Path
    >>> lines = fmgis.pipeline.dataset_kind("lines", "A text file, as a list of lines.")
    >>> @lines.loader
    ... def read_lines(path: str, *, encoding: str = "utf-8") -> list[str]:
    ...     return Path(path).read_text(encoding).splitlines()
    >>> lines
    DatasetKind(lines: A text file, as a list of lines.)
    """
    if name in _kinds:
        raise ValueError(tr("The dataset kind {name!r} exists already. Choose another name.", name=name))
    _kinds[name] = DatasetKind(name, summary, **traits)
    return _kinds[name]


def find_stage(name: str) -> Stage | None:
    return _find(_stages, name, likely=name.partition(".")[0])


def find_kind(name: str) -> DatasetKind | None:
    return _find(_kinds, name, likely=name) if name in _module_stems() else _find(_kinds, name, likely="kinds")


def all_stages() -> dict[str, Stage]:
    _import_all()
    return dict(sorted(_stages.items()))


def all_kinds() -> dict[str, DatasetKind]:
    _import_all()
    return dict(sorted(_kinds.items()))


def kinds_for(value_type: Any, *, saving: bool) -> list[str]:
    """The kinds that can save, or load, a value of this type."""
    kinds = all_kinds().values()
    return [kind.name for kind in kinds if (kind.saver_for(value_type) if saving else kind.loader_for(value_type))]


def _find(known: Mapping[str, T], name: str, likely: str) -> T | None:
    if name not in known:
        # Modules named like the wanted thing go first, so that a run imports only what it uses.
        starts = likely, likely[:2]
        for module in sorted(_modules(), key=lambda m: [not m.rpartition(".")[2].startswith(s) for s in starts]):
            if _import(module) and name in known:
                break
    return known.get(name)


def _import_all() -> None:
    for module in _modules():
        _import(module)


@cache
def _import(module: str) -> Any:
    try:
        return import_module(module)
    except Exception as error:  # another package's fault must not stop pipelines that do not use it
        notify("warning", "The stages in {module} could not be loaded: {error}", module=module, error=repr(error))
        return None


@cache
def _modules() -> list[str]:
    modules = []
    for entry in sorted(entry_points(group="fmgis.stages"), key=lambda entry: entry.name != "fmgis"):
        folders = getattr(_import(entry.module), "__path__", [])
        modules += [entry.module, *(f"{entry.module}.{found.name}" for found in pkgutil.iter_modules(folders))]
    return modules


def _module_stems() -> set[str]:
    return {module.rpartition(".")[2] for module in _modules()}
