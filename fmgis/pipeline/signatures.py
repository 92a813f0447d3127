"""Reading a function's signature as a schema: positional parameters are data, keyword-only ones are options."""

import inspect
from abc import ABCMeta
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PydanticSchemaGenerationError,
    SkipValidation,
    TypeAdapter,
    create_model,
)

from fmgis.messages import tr


@dataclass(frozen=True)
class Parameter:
    name: str
    annotation: Any
    default: Any
    is_option: bool

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty


def parameters_of(function: Callable[..., Any]) -> list[Parameter]:
    hints = get_type_hints(function, include_extras=True)
    parameters = {name: p for name, p in inspect.signature(function).parameters.items() if p.kind != p.VAR_KEYWORD}
    if untyped := [name for name in parameters if name not in hints]:
        template = "{function}: annotate {names}; the signature is the schema."
        raise TypeError(tr(template, function=function.__qualname__, names=", ".join(untyped)))
    return [Parameter(name, hints[name], p.default, p.kind is p.KEYWORD_ONLY) for name, p in parameters.items()]


def options_for(function: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """Those that the function takes."""
    takes = inspect.getfullargspec(function)
    return {name: value for name, value in options.items() if takes.varkw or name in takes.kwonlyargs}


def options_model(title: str, parameters: Iterable[Parameter]) -> type[BaseModel]:
    # Fields go by alias, so that an option may be called `schema` or `copy`, which BaseModel has taken.
    fields: dict[str, Any] = {
        f"option_{p.name}": (_checked_type(p.annotation), Field(... if p.required else p.default, alias=p.name))
        for p in parameters
        if p.is_option
    }
    config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False, arbitrary_types_allowed=True)
    return create_model(title, __config__=config, **fields)


def option_values(options: BaseModel, *, only_set: bool = False) -> dict[str, Any]:
    names = options.model_fields_set if only_set else type(options).model_fields
    return {name.removeprefix("option_"): value for name, value in options if name in names}


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The members of a union other than None, or the one type."""
    members = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    return tuple(member for member in members if member is not NoneType)


def fits(given: Any, wanted: Any) -> bool:
    """Whether a value of the type `given` is one of the type `wanted`. What a type leaves open is taken to fit."""
    if Any in (given, wanted):
        return True
    return all(any(_fits_one(one, other) for other in alternatives(wanted)) for one in alternatives(given))


def _fits_one(given: Any, wanted: Any) -> bool:
    if get_origin(given) is Literal:
        return all(fits(type(value), wanted) for value in get_args(given) if value is not None)
    own, base = get_origin(given) or given, get_origin(wanted) or wanted
    if not (inspect.isclass(own) and inspect.isclass(base)):
        return False
    is_subclass = base in own.__mro__ or (type(base) is ABCMeta and issubclass(own, base))
    return is_subclass and all(map(fits, get_args(given), get_args(wanted)))


def _checked_type(annotation: Any) -> Any:
    """A value of a library's own class, such as a CRS, has many spellings. The function that takes it checks it."""
    if any(inspect.isclass(member) and member.__module__ != "builtins" for member in alternatives(annotation)):
        try:
            TypeAdapter(annotation)
        except PydanticSchemaGenerationError:
            return Annotated[annotation, SkipValidation]
    return annotation
