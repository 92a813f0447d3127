"""Every public name has help that one can work from, and its examples run in a new project."""

import doctest
import inspect
import shutil
from operator import attrgetter

import griffe
import pytest

import fmgis
from docs.site.build import DOCS, topics_in


def public_names():
    found = {}
    for module in fmgis, fmgis.areas, fmgis.network, fmgis.pipeline, fmgis.projections:
        for name in module.__all__:
            if inspect.isroutine(thing := getattr(module, name)) or inspect.isclass(thing):
                found.setdefault(thing, f"{module.__name__}.{name}")
    return {name: thing for thing, name in found.items()}


PUBLIC = public_names()
Section = griffe.DocstringSectionKind


def sections_of(thing):
    docstring = griffe.Docstring(inspect.cleandoc(thing.__doc__ or ""))
    return {section.kind: section.value for section in docstring.parse("numpy", warnings=False) if section.value}


def described(sections, *kinds):
    return {item.name.lstrip("*") for kind in kinds for item in sections.get(kind, []) if item.description.strip()}


def members_of(kind):
    inherited = (base for base in reversed(kind.__mro__) if base.__module__.startswith("fmgis."))
    return {name: member for base in inherited for name, member in vars(base).items() if not name.startswith("_")}


def function_gaps(function):
    sections, signature = sections_of(function), inspect.signature(function)
    parameters = set(signature.parameters) - {"self", "cls"}
    if Section.text not in sections:
        yield "no summary"
    yield from (f"parameter {name}" for name in sorted(parameters ^ described(sections, Section.parameters)))
    if signature.return_annotation not in (None, "None") and not sections.keys() & {Section.returns, Section.yields}:
        yield "no Returns"


def class_gaps(kind):
    """A field or property stands under Parameters or Attributes. A method has a docstring of its own."""
    sections, members = sections_of(kind), members_of(kind)
    fields = set(getattr(kind, "__dataclass_fields__", None) or getattr(kind, "_fields", ()))
    if inspect.isfunction(kind.__init__) and not fields and not issubclass(kind, Exception):
        fields = set(inspect.signature(kind).parameters)
    for name, member in members.items():
        if name not in fields and inspect.isfunction(function := getattr(member, "__func__", member)):
            yield from (f"{name}: {gap}" for gap in function_gaps(function))
        elif hasattr(member, "fget") or hasattr(member, "func"):
            fields |= set() if member.__doc__ else {name}
    known = described(sections, Section.parameters, Section.attributes)
    yield from (f"attribute {name}" for name in sorted(fields - known) if not name.startswith("_"))


def gaps(thing):
    found = list(class_gaps(thing) if inspect.isclass(thing) else function_gaps(thing))
    return found if Section.examples in sections_of(thing) else [*found, "no Examples"]


def test_gaps_in_a_docstring_are_found():
    def area(parcels, method) -> float:
        """Measure.

        Parameters
        ----------
        parcels : GeoDataFrame
            The parcels.
        edges : str
            It is gone.
        """

    assert gaps(area) == ["parameter edges", "parameter method", "no Returns", "no Examples"]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert gaps(PUBLIC[name]) == []


def test_the_reference_lists_each_public_name_once():
    topics = topics_in((DOCS / "api.md").read_text("utf-8"))
    listed = [attrgetter(name)(fmgis) for names in topics.values() for name in names]
    assert [name for name, thing in PUBLIC.items() if listed.count(thing) != 1] == []


@pytest.fixture(scope="module")
def project(new_project, tmp_path_factory):
    return shutil.copytree(new_project, tmp_path_factory.mktemp("examples") / "project")


@pytest.fixture(scope="module")
def database_of_the_examples(server):
    """The variables by which postgresql:///orman reaches a new database with PostGIS."""
    server.sql("postgres", f"ALTER DATABASE {server.new_database()} RENAME TO orman")
    return {"PGHOST": str(server.folder), "PGUSER": "postgres"}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, project, monkeypatch, request):
    monkeypatch.chdir(project)
    examples = [found for found in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}) if found.examples]
    assert examples and not any(doctest.SKIP in line.options for found in examples for line in found.examples)
    if any("postgresql:///orman" in found.docstring for found in examples):
        for variable, value in request.getfixturevalue("database_of_the_examples").items():
            monkeypatch.setenv(variable, value)
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    assert not sum(runner.run(found, out=report.append).failed for found in examples), "".join(report)
