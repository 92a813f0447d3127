"""The language of a project's messages: its parameter `language`, unless FMGIS_LANGUAGE is set."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fmgis.advice import Caller, caller
from fmgis.errors import PipelineError
from fmgis.pipeline.config.faulty_files import readable_parameters

PARAMETER = "language"


def caller_in(file: Path, params: Mapping[str, Any] | None) -> Caller:
    """The present caller, with the language of this pipeline or catalog. That is found also if the file is faulty."""
    current = caller.get()
    if not (current.language or os.environ.get("FMGIS_LANGUAGE", "").strip()):
        with suppress(PipelineError):
            language = readable_parameters(file, params or {})[0].value(PARAMETER)
            return current._replace(language=language if isinstance(language, str) else None)
    return current
