"""The examples in the README and the docs run, and print what they show."""

import doctest
import re
import runpy
import shlex

import pytest

from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    found = [
        (page, re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)) for page in PAGES
    ]
    return [pytest.param("".join(texts), id=page.name) for page, texts in found if texts]


@pytest.fixture(autouse=True)
def docs_at_hand(tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("text", blocks("pycon"))
def test_python_examples(text):
    failed, tried = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, "docs", None, 0)
    )
    assert tried > failed == 0


@pytest.mark.parametrize("text", blocks("console"))
def test_commands_print_what_is_shown(cli, text):
    examples = re.findall(r"^\$ gpualign (.*)\n((?:(?!\$ ).*\n)*)", text, re.M)
    assert examples
    for command, shown in examples:
        assert cli(*shlex.split(command)).stdout == shown


def test_the_readmes_commands(cli, tmp_path):
    for command in re.findall(r"^scripts/run (.*)", PAGES[0].read_text(), re.M):
        cli(*shlex.split(command, comments=True))
    assert (tmp_path / "simulated.parquet").exists()


def test_the_example_is_what_its_script_makes():
    made = runpy.run_path(ROOT / "scripts" / "make_example.py")["example"]()
    assert made == (ROOT / "docs" / "simulated.fasta").read_text()
