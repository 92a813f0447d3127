"""The built wheel, away from the checkout, and the editors' schemas."""

import json
import shutil

import jsonschema
import pytest
from hatchling.builders.wheel import WheelBuilder
from ruamel.yaml import YAML

from fmgis.pipeline.reference.json_schema import json_schema
from tests.commands import fmgis
from tests.small_region import ROOT

PIPELINES = sorted(ROOT.glob("pipelines/*.yaml"))


@pytest.mark.slow
def test_init_works_from_the_wheel_and_overwrites_nothing(tmp_path, monkeypatch):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path / "dist"), versions=["standard"])
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    sources = [file for file in (ROOT / "fmgis").rglob("*") if file.is_file() and "__pycache__" not in file.parts]
    assert [file for file in sources if not (tmp_path / "site" / file.relative_to(ROOT)).exists()] == []

    (tmp_path / "site/fmgis/starter/pipelines/regional.yaml").write_text("from the wheel", "utf-8")
    project = tmp_path / "Şefliğin işi"
    project.mkdir()
    (project / "catalog.yaml").write_text("the user's", "utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    fmgis("init", project, cwd=tmp_path, fresh=True)
    assert (project / "catalog.yaml").read_text("utf-8") == "the user's"
    assert (project / "pipelines/regional.yaml").read_text("utf-8") == "from the wheel"
    assert {file.name for file in project.glob("pipelines/*")} == {file.name for file in PIPELINES}
    assert list(project.glob("data/regions/sample/lidar/*.laz"))


def test_every_pipeline_is_shown_on_a_page_of_the_manual():
    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/**/*.md"))
    assert [file.name for file in PIPELINES if f"fmgis run pipelines/{file.name}" not in manual] == []


@pytest.mark.slow
def test_the_schemas_accept_the_shipped_files_and_refuse_a_misspelt_option():
    def read(path):
        return json.loads(json.dumps(YAML(typ="safe").load(path)))

    jsonschema.validate(read(ROOT / "catalog.yaml"), json_schema(of_pipeline=False))
    schema = json_schema(of_pipeline=True)
    kind = jsonschema.validators.validator_for(schema)
    kind.check_schema(schema)
    validator = kind(schema)
    for path in PIPELINES:
        validator.validate(read(path))
    wrong = read(ROOT / "pipelines/regional.yaml")
    wrong["stages"]["surface"]["with"] = {"resolutoin": 1}
    with pytest.raises(jsonschema.ValidationError, match="resolutoin"):
        validator.validate(wrong)
