"""What can be known of a pipeline before it is validated, and also if its files are faulty."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fmgis.errors import PipelineError
from fmgis.pipeline.config.file_schema import catalog_path
from fmgis.pipeline.config.parameters import Parameters, given_here
from fmgis.pipeline.config.yaml_reader import MOST_BYTES, YamlLocation, parse_document, read_document


def readable_parameters(pipeline: Path, params: Mapping[str, Any]) -> tuple[Parameters, Path | None]:
    """Those of the pipeline and of its catalog, and that catalog's path."""
    own, named = _what_can_be_read(pipeline)
    catalog, place = catalog_path(pipeline, named), YamlLocation(pipeline)
    shared = _what_can_be_read(catalog)[0] if catalog else {}
    defaults = {name: (value, place) for name, value in (shared | own | dict(params)).items()}
    return Parameters(defaults, given_here(params), (catalog or pipeline).parent.absolute()), catalog


def _what_can_be_read(path: Path) -> tuple[dict[str, Any], str | None]:
    """A faulty file's parameters, and the catalog that it names."""
    data: Any = None
    with suppress(OSError):
        try:
            data = read_document(path)[0]
        except PipelineError:
            data = {"params": dict(reversed(list(_sound_lines(path))))}
    data = data if isinstance(data, dict) else {}
    params, catalog = data.get("params"), data.get("catalog")
    return params if isinstance(params, dict) else {}, catalog if isinstance(catalog, str) else None


def _sound_lines(path: Path) -> Iterator[tuple[str, Any]]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for line in re.findall(r"^\s+(\w+: .*)", file.read(MOST_BYTES), re.MULTILINE):
            with suppress(PipelineError):
                yield from parse_document(line, path)[0].items()
