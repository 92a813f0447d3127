"""Every message has a Turkish text, and both languages count rightly."""

import pickle

import pytest

from fmgis.advice import Caller, called_from
from fmgis.core import notices
from fmgis.core.tasks import run_tasks
from fmgis.core.translation import Language
from fmgis.errors import FileInUseError, InputError
from fmgis.messages import fill, tr, turkish
from tests.catalogue import (
    entries_for,
    lacks_singular,
    placeholders,
    plural_of,
    read_catalogue,
    texts_by_file,
    texts_in,
)


@pytest.fixture(scope="module")
def found():
    return texts_by_file()


def by_file(found, chosen):
    return {file: sorted(picked) for file, texts in found.items() if (picked := list(chosen(texts)))}


def test_messages_are_found_however_they_are_passed():
    source = """
TOP, WORDS = 1, 2
TOP = "third"
WORDS = {1: "fifth"}
def f(page, x):
    "The docstring is no message."
    template = "fourth"
    say("first" if x else "second"); page.say(TOP); notify("warning", template, n=1); tr(WORDS[x])
    run("SELECT a FROM b"); print("it was left out"); print("as the library says")  # English: a library's
    run("SELECT a FROM b"); print("it was left out"); echo(f"{x} is wrong")
    raise InputError(f"Wrong: {x}.")
"""
    texts = texts_in(source)
    assert texts.templates == {"first", "second", "third", "fourth", "fifth", "it was left out"}
    assert texts.built == {"{} is wrong", "Wrong: {}."}


def test_every_message_has_a_turkish_text(found):
    assert by_file(found, lambda texts: (text for text in texts.templates if plural_of(text) not in turkish())) == {}


def test_no_message_is_an_f_string(found):
    assert by_file(found, lambda texts: texts.built) == {}


def test_a_count_chooses_between_singular_and_plural(found):
    assert lacks_singular("{count:,} more parcels") and not lacks_singular("{count:# parcel|# parcels}")
    assert by_file(found, lambda texts: filter(lacks_singular, texts.templates)) == {}


def test_the_catalogue_holds_the_messages_of_the_source_and_no_others(found):
    stored, wanted = {entry.id for entry in read_catalogue() if entry.id}, entries_for(found, turkish())
    assert stored == {entry.id for entry in wanted}, "run: python -m tests.catalogue"


def test_a_turkish_text_has_the_same_placeholders_and_options():
    def options(text):
        return sorted(word.split()[0] for word in text.split("`")[1::2] if word.startswith("--"))

    singular = {entry.id[0] for entry in read_catalogue() if entry.pluralizable}  # may leave its count out
    texts = {english: text for english, text in turkish().items() if "{" in english + text or "`" in english}
    assert [e for e, text in texts.items() if e not in singular and placeholders(e) != placeholders(text)] == []
    assert [e for e, text in texts.items() if options(e) != options(text)] == []


@pytest.mark.parametrize(
    ("count", "files", "text"),
    [(1, 2, "1 parcel lies in 2 files"), (0, 1, "0 parcels lie in a file"), (1200, 1, "1,200 parcels lie in a file")],
)
def test_each_count_chooses_its_own_words(count, files, text):
    assert tr("{count:# parcel lies|# parcels lie} in {files:a file|# files}", count=count, files=files) == text


def test_only_numbers_get_turkish_marks_and_not_where_they_are_to_be_typed(tmp_path):
    values = {"file": tmp_path / "a.b", "size": 1234.5, "step": 0.5}
    text = fill("tr", "{file.name}: {file}, {size:,.1f} `--resolution {step}`", values)
    assert text == f"a.b: {values['file']}, 1.234,5 `--resolution 0.5`"


def refuse():
    with pytest.raises(InputError) as refused:
        Language("de")
    return str(refused.value)


@pytest.mark.parametrize(("setting", "start"), [("tr", "'de' dilinde"), ("tr_TR.UTF-8", "'de' dilinde"), ("", "There")])
def test_the_environment_chooses_the_language_of_errors(monkeypatch, setting, start):
    monkeypatch.setenv("FMGIS_LANGUAGE", setting)
    assert refuse().startswith(start)


def test_tasks_speak_the_language_of_their_caller():
    with called_from(Caller(language="tr")):
        assert all(text.startswith("'de' dilinde") for text in run_tasks([refuse, refuse], ""))


def test_a_notice_is_shown_in_the_language_of_the_moment():
    notice = notices.Notice("assumption", "{file}: a point was taken for the decimal mark.", {"file": "a.csv"})
    with called_from(Caller(language="tr")):
        assert str(notice) == "a.csv: ondalık ayırıcı nokta kabul edildi."
    assert str(notice) == "a.csv: a point was taken for the decimal mark."


@pytest.mark.parametrize("kind", [InputError, FileInUseError])
def test_braces_in_a_value_stay_as_they_are_also_between_processes(kind):
    assert str(pickle.loads(pickle.dumps(kind("{file} is open.", file="{a}.csv")))) == "{a}.csv is open."
    assert str(kind("A plug-in's own text with {braces}.")) == "A plug-in's own text with {braces}."
