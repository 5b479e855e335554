"""`--help`, as a user reads it."""

import re
import shlex
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose
from plainqtl.cli.main import app

COMMANDS = typer.main.get_command(app).commands


def sections(*words):
    """The text under each heading of a help page, in order."""
    result = CliRunner().invoke(app, [*words, "--help"], terminal_width=78)
    assert result.exit_code == 0, result.output
    _, *parts = re.split(r"^(\w.*):\n", result.stdout, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The first word of each row."""
    return re.findall(r"^  (?:-h, )?(\S+)", section, flags=re.MULTILINE)


def example(*words):
    """The example's words, as a shell would read them."""
    text = sections(*words)["Example"].partition("\n\n")[0]
    joined = text.replace("\\\n", "").strip()
    assert "\n" not in joined
    return shlex.split(joined)


def test_the_program_lists_each_command_once_and_run_first():
    page = sections()
    headings = [purpose.value for purpose in Purpose]
    assert list(page) == [*headings, "Options", "Example"]
    listed = [name for heading in headings for name in entries(page[heading])]
    assert listed[0] == "run"
    assert sorted(listed) == sorted(COMMANDS)
    assert "call-cis" in entries(page[Purpose.STEPS.value])
    assert example() == example("run")


def test_each_summary_is_whole_and_takes_one_line():
    page = sections()
    for purpose in Purpose:
        for line in page[purpose.value].strip("\n").splitlines():
            assert re.fullmatch(r"  \S+ +[A-Z].*\w\.", line)


def test_run_shows_files_then_everyday_flags_then_the_rest():
    page = {heading: entries(text) for heading, text in sections("run").items()}
    assert list(page)[:2] == ["Files", "Everyday options"]
    assert page["Files"] == ["--genotypes", "--expression", "--covariates", "--fit", "--out"]
    assert {"--window", "--maf", "--fdr"} <= set(page["Everyday options"])
    assert "--clusters" in page["Model"]
    assert {"--seed", "--work-dir", "--debug", "--help"} <= set(page["Running"])


def test_defaults_and_arguments_are_shown_plainly():
    """Typer before 0.21.1 escapes the bracket for rich, and later releases decorate arguments."""
    text = CliRunner().invoke(app, ["adjust", "--help"]).stdout
    assert text.startswith("Usage: plainqtl adjust PATH... [OPTIONS]\n")
    assert " [default: 0.05]" in text


def test_an_argument_is_a_file_and_a_gene_is_not():
    page = sections("plot")
    assert entries(page["Files"]) == ["DIR", "--out", "--genotypes"]
    assert entries(page["Everyday options"]) == ["--gene", "--variant", "--zoom"]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_shows_each_flag_once_and_ends_with_an_example(name):
    page = sections(name)
    assert next(iter(page)) == "Files"
    assert list(page)[-2:] == ["Running", "Example"]
    assert all(len(line) <= 78 for line in page.pop("Example").splitlines())
    shown = [word for text in page.values() for word in entries(text) if word.startswith("--")]
    declared = [
        parameter.opts[0]
        for parameter in COMMANDS[name].params
        if parameter.param_type_name == "option"
    ]
    assert sorted(shown) == sorted([*declared, "--help"])


@pytest.mark.parametrize("name", COMMANDS)
def test_an_example_lacks_nothing_but_its_files(name, tmp_path, monkeypatch):
    """It is run in an empty folder. A wrong flag or value would end in 2, the code of bad usage."""
    program, *words = example(name)
    assert (program, words[0]) == ("plainqtl", name)
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(app, words)
    assert result.exit_code == (0 if name == "simulate" else 1), result.output
    assert any(word in result.stderr for word in words[1:] if not word.startswith("--"))


def test_a_misspelt_everyday_option_is_refused():
    def unheard_of() -> None:
        """Do nothing."""

    declare = command(Purpose.EGENES, [], everyday=["windw"], example="plainqtl unheard-of")
    with pytest.raises(ValueError, match="windw"):
        declare(unheard_of)


def test_the_programs_help_loads_no_slow_library():
    words = [sys.executable, "-X", "importtime", "-m", "plainqtl", "--help"]
    result = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.split()[-1] for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "rich"}
