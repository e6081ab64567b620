"""Every public name explains itself: its keywords to `help()` and to mypy, and by an example."""

import doctest
import inspect
import re
import subprocess
import sys
import typing

import pytest

import gpualign
from gpualign import Aligner, Job, OptionError

from conftest import ROOT

LETTERS = ["ACGTTGCA", "ACGTGCA"]
CALLED = {"Aligner": Aligner, "Job": Job}
for module in (gpualign, gpualign.plot):
    CALLED |= {k: v for k in module.__all__ if inspect.isfunction(v := getattr(module, k))}
for owner in (Aligner, Job):
    CALLED |= {f"{owner.__name__}.{k}": getattr(owner, k) for k in vars(owner) if k[0] != "_"}
WITH_KEYWORDS = [name for name, each in CALLED.items() if hasattr(each, "__wrapped__")]


@pytest.mark.parametrize("name", CALLED)
def test_a_docstring_has_each_argument_and_an_example_that_runs(name, tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(CALLED[name])
    taken = inspect.signature(CALLED[name]).parameters.values()
    names = [each.name for each in taken if each.kind != each.VAR_KEYWORD]
    assert re.findall(r"^    (\w+): ", text, re.M) == [
        e for e in names if e not in ("self", "_recipe")
    ]
    known = {each: getattr(gpualign, each) for each in gpualign.__all__}
    failed, tried = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, known, name, None, 0)
    )
    assert tried > failed == 0


@pytest.mark.parametrize("name", WITH_KEYWORDS)
def test_help_shows_the_keywords_that_a_type_checker_knows(name):
    method = inspect.unwrap(CALLED[name])
    *own, rest = inspect.signature(method).parameters
    (keywords,) = typing.get_args(typing.get_type_hints(method)[rest])
    shown = inspect.signature(CALLED[name]).parameters
    assert shown.keys() - own == {*keywords.__annotations__, rest}
    assert shown[rest].annotation is typing.Never


@pytest.mark.parametrize(
    "name", [e for e in WITH_KEYWORDS if e.startswith("Job.") and "write" not in e]
)
def test_each_default_shown_is_the_real_one_and_no_other_keyword_is_taken(name):
    every = {key for each in WITH_KEYWORDS for key in inspect.signature(CALLED[each]).parameters}
    shown = inspect.signature(make := CALLED[name]).parameters
    count = sum(each.kind == each.POSITIONAL_OR_KEYWORD for each in shown.values()) - 1
    sets = [{"a": LETTERS, "b": LETTERS}] if "best" in name else [LETTERS] * count
    needed = {"max_distance": 1} if "find" in name else {"min_score": 9}
    defaults = {k: each.default for k, each in shown.items() if each.kind == each.KEYWORD_ONLY}
    plain, spelled = (make(Aligner(), *sets, **e)._recipe for e in (needed, defaults | needed))
    assert (plain.request, plain.own, plain.options) == (
        spelled.request,
        spelled.own,
        spelled.options,
    )
    for other in every - shown.keys():
        with pytest.raises(OptionError, match=f"'{other}' is not one of"):
            make(Aligner(), *sets, **needed, **{other: None})


def test_mypy_takes_right_calls_and_refuses_wrong_ones(tmp_path):
    pytest.importorskip("mypy")
    right = [
        "a.search(['AC'], {'x': 'AC'}, top=1, no_self=True)",
        "a.cluster(pathlib.Path('x'), min_identity=0.9, method='components')",
        "g.Job.split(a, g.read('x'), folds=2).write('y', parts='z')",
    ]
    wrong = ["a.pairs(['AC'], ['AC'], no_self=True)", "a.purge(3, ['AC'])", "a.search([3], [])"]
    start = "import pathlib, gpualign as g; a = g.Aligner()"
    (tmp_path / "calls.py").write_text("\n".join([start, *right, *wrong]))
    command = [sys.executable, "-m", "mypy", "--no-error-summary", tmp_path / "calls.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"calls.py:(\d+): error", said) == ["5", "6", "7"], said
