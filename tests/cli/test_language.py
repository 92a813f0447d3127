"""The command in Turkish: its help, typer's own words, and the errors of the system."""

import errno
import re
import subprocess
import sys

import pandas as pd
import pytest
from typer.main import get_command
from typer.testing import CliRunner

from fmgis.cli.cadastre_printing import print_frame
from fmgis.cli.main import app
from fmgis.cli.typer_words import commands_below
from fmgis.core.library_errors import describe_error
from fmgis.sample import project

ENGLISH = re.compile(r"\b(the|and|of|Usage|Options|OPTIONS|Arguments|Commands|default|required|Error|Try|is|not)\b")


@pytest.fixture
def in_turkish(monkeypatch):
    monkeypatch.setenv("FMGIS_LANGUAGE", "tr")


def said(*arguments, status):
    result = CliRunner().invoke(app, arguments, prog_name="fmgis")
    assert result.exit_code == status, result.output
    return result.output


def test_every_command_option_and_argument_has_help_and_names_its_value():
    for command in commands_below(get_command(app)):
        assert command.help, command.name
        lacking = [p.name for p in command.params if not (p.help and (p.metavar or getattr(p, "is_flag", False)))]
        assert lacking == [], command.name


def test_no_help_has_english_left(in_turkish):
    root = get_command(app)
    paths = [(), *((name,) for name in root.commands), *(("cadastre", n) for n in root.commands["cadastre"].commands)]
    for path in paths:
        text = said(*path, "--help", status=0)
        assert text.startswith("Kullanım: fmgis") and ENGLISH.findall(text.replace("--as-of", "")) == [], text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run", "argümanı eksik"),
        ("area a.shp", "seçeneği eksik"),
        ("run p.yaml --forse", "diye bir seçenek yok. Şunu mu demek istediniz"),
        ("--nothing", "diye bir seçenek yok"),
        ("cadastre lod", "diye bir komut yok"),
        ("run p.yaml --workers many", "için geçersiz değer"),
        ("run p.yaml --workers 0", "için geçersiz değer"),
        ("adjust n -o o --language de", "için geçersiz değer"),
        ("run p.yaml --stage", "seçeneğine bir değer verin"),
        ("run p.yaml --force=1", "değer almaz"),
        ("run p.yaml q.yaml", "Fazladan argüman"),
        ("schema", "Şunlardan birini seçin"),
    ],
)
def test_a_slip_on_the_command_line_is_told_in_turkish(in_turkish, arguments, words):
    text = said(*arguments.split(), status=2)
    assert words in text and "Hata: " in text and ENGLISH.findall(text) == [], text


@pytest.mark.parametrize(
    ("language", "usage", "hint"), [("en", "] POINTS", "with a point"), ("tr", "] NOKTALAR", "nokta")]
)
def test_a_decimal_comma_gets_a_hint_below_a_plain_usage_line(monkeypatch, language, usage, hint):
    monkeypatch.setenv("FMGIS_LANGUAGE", language)
    first, *_, last = said("dem", "a.laz", "-o", "a.tif", "--resolution", "0,5", status=2).splitlines()
    assert first.removesuffix("...").endswith(usage) and hint in last
    assert hint not in said("dem", "a.laz", "-o", "a.tif", "--resolution", "half", status=2)


def test_a_language_that_we_lack_falls_back_to_english(monkeypatch):
    monkeypatch.setenv("FMGIS_LANGUAGE", "de")
    assert "Error: Missing argument" in said("run", status=2)


def test_english_help_loads_no_large_library_and_no_catalogue():
    program = "import sys; from fmgis.cli.main import app; app(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "typer" in loaded and {"babel", "numpy", "pandas", "ruamel"}.isdisjoint(loaded)


def test_an_error_of_the_system_names_the_file_and_the_cure(in_turkish, tmp_path):
    with pytest.raises(FileNotFoundError) as missing:
        (tmp_path / "a").read_text()
    assert describe_error(missing.value) == f"{tmp_path / 'a'}: Böyle bir dosya ya da klasör yok. Yolu denetleyin."
    assert describe_error(OSError(errno.EPERM, "Operation not permitted", "a")).startswith("a: Erişim izni yok.")
    assert describe_error(OSError(errno.ENOSPC, "No space left on device")).startswith("Disk dolu.")
    assert describe_error(OSError("A library's own words")) == "A library's own words"


def test_a_project_that_is_started_in_turkish_speaks_it(in_turkish, tmp_path, monkeypatch):
    monkeypatch.setattr(project, "run_tasks", lambda tasks, label: tasks[0]())  # the catalog, without the slow sample
    assert "dosya yazıldı" in said("init", str(tmp_path), status=0)
    assert re.search(r"^  language: tr\b", (tmp_path / "catalog.yaml").read_text("utf-8"), re.MULTILINE)


def test_a_cadastres_words_are_turkish_on_the_screen_and_the_users_own_are_left(in_turkish, capsys):
    cells = {"parcel_id": "added", "change": "added", "detail": "shape", "geodesic_m2": 1234.5}
    print_frame(pd.DataFrame([cells | {"lineage": "split from 7; merged into 9"}]))
    headings, row = (re.split(" {2,}", line) for line in capsys.readouterr().out.splitlines())
    assert headings == ["parsel", "değişiklik", "ayrıntı", "gerçek alan (m²)", "köken"]
    assert row == ["added", "eklendi", "sınır", "1.234,50", "ifrazla oluştu: 7; tevhitle katıldı: 9"]
