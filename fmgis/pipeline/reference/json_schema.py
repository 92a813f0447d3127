"""JSON Schemas of catalog and pipeline files, by which an editor completes, checks and explains them."""

from collections.abc import Mapping
from typing import Any

from fmgis.messages import tr
from fmgis.pipeline.config.file_schema import CatalogFile, PipelineFile
from fmgis.pipeline.reference.entries import Entry, kind_entry, stage_entry
from fmgis.pipeline.registry import Stage, all_kinds, all_stages


def json_schema(of_pipeline: bool, stages: Mapping[str, Stage] | None = None) -> dict[str, Any]:
    """It knows the kinds and `stages`, by default those installed, with their ports and options."""
    stages = stages or all_stages()
    schema = (PipelineFile if of_pipeline else CatalogFile).model_json_schema()
    for part in described_parts(schema):
        part["description"] = tr(part["description"])
    dataset = schema["$defs"]["DatasetEntry"]
    dataset["properties"]["kind"]["enum"] = list(all_kinds())
    dataset["allOf"] = [_when("kind", name, _kind_schema(kind_entry(kind))) for name, kind in all_kinds().items()]
    if of_pipeline:
        entry = schema["$defs"]["StageEntry"]
        entry["properties"]["use"]["enum"] = list(stages)
        entry["allOf"] = [_when("use", name, _stage_schema(stage_entry(stage))) for name, stage in stages.items()]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def described_parts(schema: dict[str, Any]) -> list[dict[str, Any]]:
    """The file's mappings and their keys, where they have a description."""
    mappings = [schema, *schema["$defs"].values()]
    return [part for each in mappings for part in (each, *each["properties"].values()) if "description" in part]


def _kind_schema(entry: Entry) -> dict[str, Any]:
    return {"description": " ".join(entry.paragraphs), **_only({"kind": {}, "path": {}} | _hints(entry, "with"))}


def _stage_schema(entry: Entry) -> dict[str, Any]:
    sections = {section: _only(_hints(entry, section)) for section in ("in", "with", "out")}
    return {"description": "\n\n".join(entry.paragraphs), "properties": sections}


def _hints(entry: Entry, section: str) -> dict[str, Any]:
    # Any value may be a ${parameter}, so an option's type is told, not enforced.
    rows = (row for row in entry.rows if row.section == section)
    return {row.name: {"description": f"{row.meaning} [{row.details}]".lstrip()} for row in rows}


def _when(key: str, value: str, then: dict[str, Any]) -> dict[str, Any]:
    return {"if": {"properties": {key: {"const": value}}}, "then": then}


def _only(properties: dict[str, Any]) -> dict[str, Any]:
    return {"properties": properties, "additionalProperties": False}
