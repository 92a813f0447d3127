"""The stage reference describes everything, in plain words."""

import re
from typing import Annotated, Literal

import pytest
from pydantic import Field, PositiveFloat, TypeAdapter

from fmgis.pipeline.reference.docstrings import description_of
from fmgis.pipeline.reference.entries import kind_entry, stage_entry
from fmgis.pipeline.reference.json_schema import json_schema
from fmgis.pipeline.reference.pages import help_on
from fmgis.pipeline.reference.type_words import type_in_words
from fmgis.pipeline.registry import Stage, find_stage
from tests.catalogue import own_stages_and_kinds
from tests.commands import fmgis_here


def as_stage(function):
    return Stage("office.trial", 1, function, "text", concurrent=False, prepares=False)


def gaps(entry):
    """A line for a name that the stage lacks leaves its whole paragraph in the prose."""
    stale = [text for text in entry.paragraphs if re.match(r"(-> )?[a-z0-9_]+( \(.*\))?: ", text)]
    rows = [f"{row.section} {row.name}" for row in entry.rows if not row.meaning or "any value" in row.takes]
    return ["summary"] * (not entry.summary) + stale + rows


def test_every_stage_and_kind_describes_all_its_inputs_options_and_outputs():
    stages, kinds = own_stages_and_kinds()
    entries = [*map(stage_entry, stages), *map(kind_entry, kinds)]
    assert len(entries) > 70
    assert {entry.name: gaps(entry) for entry in entries if gaps(entry)} == {}


def test_an_option_that_is_a_measure_has_its_unit():
    ratios = {"alpha", "limit", "map_scale", "overlay.classes limits"}  # or in the raster's own unit
    without = [
        f"{stage.name} {row.name}"
        for stage in own_stages_and_kinds()[0]
        for row in stage_entry(stage).rows
        if re.match("(list of )?number", row.takes) and not row.takes.endswith(")")
    ]
    assert [name for name in without if not {name, name.split()[1]} & ratios] == []


def test_a_plugin_without_descriptions_still_has_its_entry_and_takes_none_of_ours():
    def bare(parcels: str, *, language: str = "la") -> str: ...

    assert gaps(stage_entry(as_stage(bare))) == ["summary", "in parcels", "with language", "out text"]
    assert "language  [text; default la]" in help_on(as_stage(bare))


def test_a_docstring_describes_inputs_options_and_outputs_and_keeps_its_prose():
    def widen(text: str, *, metres: PositiveFloat = 10.0) -> str:
        """Widen it.

        Note: this is prose.

        text: What goes in.
        metres (m): How far, on
            two lines.
        -> text: What comes out.
        """

    entry = stage_entry(as_stage(widen))
    assert entry.paragraphs == ["Widen it.", "Note: this is prose."]
    assert [row.meaning for row in entry.rows] == ["What goes in.", "How far, on two lines.", "What comes out."]
    assert entry.rows[1].details == "number, above 0 (m); default `10`"
    assert description_of(as_stage(widen)).topic == "office"


@pytest.mark.parametrize(
    ("annotation", "words"),
    [
        (str | int | None, "text or whole number"),
        (list[str] | str, "text, or a list of such"),
        (Literal["m2", "dekar", "ha"], "`m2`, `dekar` or `ha`"),
        (tuple[Annotated[float, Field(gt=0, le=100)], ...], "list of numbers, above 0, at most 100"),
        (str | list[int], "text or list of whole numbers"),
    ],
)
def test_a_type_is_told_in_plain_words(annotation, words):
    assert type_in_words(TypeAdapter(annotation).json_schema(), {}) == words


def test_the_command_explains_a_stage_or_a_kind_in_either_language(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert "The height between contours.  [number, above 0 (m); default 5]" in fmgis_here("stages", "terrain.contours")
    assert "The file holds the northing first." in fmgis_here("stages", "parcels")
    monkeypatch.setenv("FMGIS_LANGUAGE", "tr")
    said = fmgis_here("stages", "terrain.contours")
    assert "Eş yükseklik eğrilerinin aralığı.  [sayı, 0 değerinden büyük (m); varsayılan 5]" in said


def test_an_editor_gets_the_descriptions():
    schema = json_schema(of_pipeline=True, stages={"terrain.contours": find_stage("terrain.contours")})
    (sections,) = (rule["then"]["properties"] for rule in schema["$defs"]["StageEntry"]["allOf"])
    assert sections["with"]["properties"]["interval"]["description"].startswith("The height between contours.")
    assert sections["in"]["properties"]["dem"]["description"] == "The elevation model. [raster; required]"
