"""Each generated job equals its definition. `--jobs 0-4999` runs those seeds."""

import inspect
import pkgutil
import random
from contextlib import chdir
from importlib import import_module
from typing import get_args

import pytest

import gpualign
from gpualign import Aligner, plans
from gpualign.backends import copies, frames, machine
from gpualign.cli.commands import COMMANDS
from gpualign.cli.groups import parameters
from gpualign.formats import inputs
from gpualign.graphs import families, greedy, links
from gpualign.native import instruction_sets
from gpualign.plans import batching, both_orders
from gpualign.plans.candidates import best_first
from gpualign.plans.plan import Plan
from gpualign.plans.scoring import in_windows
from gpualign.reducers import all_rows, protocol, top_rows
from gpualign.results import query_sites, waiting_rows
from gpualign.runs import best_hits, passes
from gpualign.screens import screen
from gpualign.sequences import slabs

from generated.jobs import SIZES, drawn_job
from generated.trial import Trial

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
QUICK, AT_ONCE = [*range(100), 109, 222], 25
# These flags change no row, or need what this test lacks. The tests of their own folders have them.
NOT_DRAWN = {"output", "format", "value", "columns", "overwrite", "quiet", "dry_run", "max_cells"}
NOT_DRAWN |= {"gpus", "scheduler", "summary"}
# These choices are the same as no flag, but for `cuda`, whose own tests draw jobs for it.
USUAL = {"auto", "aligned", "left", "separate", "cuda"}
# Only three commands compare DNA with protein. The others refuse these flags.
OF_FRAMES = {
    "translate",
    "genetic_code",
    "gap_start",
    "gap_per_base",
    "gap_per_residue",
    "frameshift",
}
ORDERS, REDUCERS = ("two alignments", "shared scores"), ("AllRows", "TopRows")
# Small limits make a small job take the parts, rounds and families that a large one would.
LIMITS = [
    (batching, "SCORE_ROWS", 300),
    (batching, "_PATH_ROWS", 200),
    (best_first, "_QUERIES", 16),
    (families, "FEWEST_SEQUENCES", 0),
    (protocol, "FEW_PAIRS", 0),
    (top_rows, "FEW_PAIRS", 0),
    (all_rows, "_MOST_ROWS", 50),
    (both_orders, "_scans_few_targets", lambda plan: True),
    (greedy, "MOST_AT_ONCE", 16),
    (links, "MOST_AT_ONCE", 16),
    (in_windows, "_MOST_LETTERS", 500),
    (best_hits, "_SEQUENCES_AT_ONCE", 12),
    (screen, "_MOST_CANDIDATES", 200),
    (query_sites, "_MOST_TRIED", 3),
]


def pytest_generate_tests(metafunc):
    if "seeds" in metafunc.fixturenames and (given := metafunc.config.getoption("--jobs")):
        first, _, last = given.partition("-")
        every = range(int(first), int(last or first) + 1)
        parts = [every[k : k + AT_ONCE] for k in range(0, len(every), AT_ONCE)]
        metafunc.parametrize("seeds", parts, ids=lambda each: f"{each[0]}-{each[-1]}")


@pytest.fixture
def seeds():
    pytest.skip("more generated jobs run only with --jobs")


def _preparing(aligner):
    """Has the commands take prepared sets for their files, the same ones in each run."""
    known = {}

    def read(*files, **columns):
        if (key := repr((files, columns))) not in known:
            known[key] = aligner.prepare(inputs.read(*files, **columns), skip_invalid=True)
        return known[key]

    return read


@pytest.fixture
def check(command, tmp_path):
    def run(seed, on_gpus=False):
        rng, folder = random.Random(f"limits {seed}"), tmp_path / str(seed)
        folder.mkdir()
        with chdir(folder), pytest.MonkeyPatch.context() as patch:
            patch.setenv("GPUALIGN_SIMD", rng.choice(instruction_sets()))
            for limit in LIMITS:
                if rng.random() < 0.25:
                    patch.setattr(*limit)
            patch.setattr(frames, "_LONGEST_WHOLE", (4095, 40, 40)[seed % 3])
            trial = Trial(drawn_job(seed), command)
            if on_gpus and trial.job.command != "find":
                trial.flags.update(backend="auto", gpus="0")
            if trial.flags.get("memory") == "1M":  # A slab then has very few sequences.
                (_, count), (_, length) = SIZES[trial.job.size]
                patch.setattr(machine, "_LEAST_MEMORY", 0)
                patch.setattr(waiting_rows, "_RUNS_AT_ONCE", rng.choice([3, 16]))
                patch.setattr(
                    slabs, "BYTES_A_LETTER", rng.choice([2**20, 2**21, 2**22]) // count // length
                )
                patch.setattr(passes, "FOR_ROWS", rng.choice([2**-3, 2**-5]))
            if trial.takes_prepared_sets and rng.random() < 0.2:
                patch.setattr(gpualign, "read", _preparing(Aligner(alphabet=trial.job.letters)))
            try:
                trial.check()
            except Exception as error:
                error.add_note(f"--jobs {seed} runs this again: {trial.job}")
                raise

    return run


def test_the_jobs_that_are_asked_for(check, seeds):
    for seed in seeds:
        check(seed)


def steps_of_plans():
    """Finds the choices of each step: the classes in its folder that describe themselves."""
    for module in pkgutil.walk_packages(plans.__path__, f"{plans.__name__}."):
        for name, kind in inspect.getmembers(import_module(module.name), inspect.isclass):
            if (
                module.name.count(".") > 2
                and kind.__module__ == module.name
                and "__str__" in vars(kind)
            ):
                yield name


def test_the_first_jobs_reach_every_step_of_a_plan_and_every_way_to_skip_work(check, monkeypatch):
    reached = set()

    def watch(owner, name, seen):
        original = getattr(owner, name)

        def watched(*arguments, **keywords):
            result = original(*arguments, **keywords)
            reached.update(seen(result, *arguments))
            return result

        monkeypatch.setattr(owner, name, watched)

    def steps(_, plan, *__):
        every = plan.candidates, plan.scoring, *plan.filtering, plan.reducer(), *plan.refining
        return [type(each).__name__ for each in every]

    def index(_, own, thresholds, *__):
        keys = own.index.has_words and own.keys_for(thresholds)
        return ["words" if keys[0] else "deletions"] if keys else []

    watch(Plan, "passing", steps)
    watch(both_orders, "in_both_orders", lambda found, *_: ["turned screen"] * (len(found) - 1))
    watch(both_orders.BothOrders, "_with_shared_scores", lambda plan, _: [ORDERS[bool(plan)]])
    watch(copies._Memory, "add", lambda *_: ["copies"])
    watch(families, "neighbourhoods", lambda *_: ["families"])
    watch(screen.Screen, "consider_index", index)
    watch(screen.Screen, "_rows", lambda found, *_: ["scan"] * (not found[1].all()))
    watch(screen.Screen, "_scores", lambda found, *_: ["known scores"] * (found is not None))
    watch(
        screen.Screen, "candidates", lambda _, own, *__: ["unforced screen"] * (not own.is_forced)
    )
    for seed in QUICK:
        check(seed)
    skipping = {"words", "deletions", "scan", "known scores", "unforced screen", "turned screen"}
    assert reached == {*steps_of_plans(), *skipping, *ORDERS, *REDUCERS, "copies", "families"}


def test_every_flag_of_every_command_is_drawn_with_every_choice():
    jobs = list(map(drawn_job, range(5000)))
    drawn = set().union(*(job.drawn() for job in jobs))
    values = {
        each
        for job in jobs
        for each in (job.scoring | job.flags).items()
        if isinstance(each[1], str)
    }
    for name in COMMANDS.keys() - {"devices"}:
        for flag in (each for each in parameters(COMMANDS[name]) if each.declared.names):
            # The commands that give no rows of their own share most of their flags with the rest.
            if flag.name not in NOT_DRAWN:
                is_shared = name in ("show", "score", "convert") or flag.name in OF_FRAMES
                assert any(
                    flag.name == each and (is_shared or name == own) for own, each in drawn
                ), (name, flag.name)
                for choice in get_args(flag.bare_kind) if not flag.is_list else ():
                    assert (flag.name, choice) in values or choice in USUAL, (flag.name, choice)
