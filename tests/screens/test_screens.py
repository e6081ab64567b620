"""A screen changes no row: on the threshold, for every bound, and however it is driven."""

from functools import partial
from itertools import groupby, product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import gpualign
from gpualign import Aligner, Job, read
from gpualign.backends.cpu.backend import CpuBackend
from gpualign.native import instruction_sets
from gpualign.screens import screen

from support.oracles import reverse_complement
from support.running import assert_same, write_fasta
from support.samples import (
    DNA,
    END_SETS,
    MODELS,
    PROTEIN,
    SCORINGS,
    TWO_PIECES,
    letters_for,
    mutated,
    sequence,
)

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
MODES = [{}] * 5 + [{"mode": "infix"}] * 4 + [{"mode": "local"}] * 3 + [{"mode": "extend"}]
MODES += [{"mode": "semiglobal"}, *({"free_ends": ends} for ends in END_SETS[1::3])]
EDITS = [{"preset": "edit", "alphabet": "dna"}] * 3 + [{"preset": "blastn"}] * 3


def edited(rng, letters, original, count):
    """With single edits, evenly spread or not, as the bounds' worst cases are."""
    spread, kinds, parts = rng.random() < 0.5, rng.choice(["X", "I", "D", "XID"]), list(original)
    step = max(len(parts) // max(count, 1), 1)
    for k in range(count if parts else 0):
        at, kind = (
            min(k * step + step // 2, len(parts) - 1) if spread else rng.randrange(len(parts)),
            rng.choice(kinds),
        )
        parts[at] = {"X": rng.choice(letters), "I": parts[at] + rng.choice(letters), "D": ""}[kind]
    return "".join(parts)


def family_of(rng, letters, size, count):
    ancestors = ["".join(rng.choices(letters, k=size)), sequence(rng, letters, size)]
    found = ["", letters[0], *ancestors, ancestors[0]]
    while len(found) < count:
        each = edited(
            rng, letters, rng.choice(found[2:8]), rng.choice([0, 1, 1, 2, 3, size // 12, size // 5])
        )
        cut = rng.choice([0, 0, 0, 1, 2, size // 10, size // 3])
        found.append(
            rng.choice([each[cut:], each[: len(each) - cut], sequence(rng, letters, cut) + each])
        )
    return rng.sample(found, count)


def drawn(rng):
    """Options and a family for them."""
    options = rng.choice(
        [
            *SCORINGS.values(),
            *EDITS,
            TWO_PIECES[0],
            MODELS["letter costs"],
            MODELS["dear extension"],
        ]
    )
    letters, mode = letters_for(options), rng.choice(MODES)
    if "costs" not in options or mode.get("mode") not in ("local", "extend"):
        options = options | mode
    options = options | {"identity": rng.choice(["aligned"] * 4 + ["full", "shorter", "ungapped"])}
    if "preset" in options or letters is PROTEIN:
        options["ambiguity"] = rng.choice(["literal", "query", "both", "never"])
        letters = letters * 12 + ("XB" if letters is PROTEIN else "NRY") * rng.randrange(2)
    size = rng.choice([6, 14, 14, 40, 70, 140] + [330] * ("costs" not in options))
    family = family_of(rng, letters, size, rng.choice([12, 50]))
    if letters.startswith(DNA) and rng.random() < 0.2:
        options["strand"] = "both"
        family = [rng.choice([each, reverse_complement(each)]) for each in family]
    return options, family


def thresholds(rng, table):
    """Values that some rows have exactly, mostly among the highest."""

    def value(name):
        values = sorted(set(table[name].drop_null().to_pylist()), reverse=True) or [1]
        return values[int(len(values) * rng.random() ** 3)]

    kinds = [
        {"min_identity": value("identity")},
        {"min_identity": value("identity")},
        {"min_score": value("score")},
        {"min_identity": value("identity"), "min_coverage": value("query_coverage")},
        {
            "min_identity": value("identity"),
            "min_coverage": value("target_coverage"),
            "coverage_of": "target",
        },
        {"min_coverage": value("query_coverage"), "coverage_of": "both"},
        {"min_identity": value("identity"), "min_score": value("score")},
    ]
    return kinds + [
        {"max_distance": each} for each in (0, 1, 2, 5) if "distance" in table.column_names
    ]


def chosen(table, request):
    """The definition, in plain Python."""
    floors = {"identity": request.get("min_identity"), "score": request.get("min_score")}
    for side in ("query", "target"):
        if request.get("coverage_of", "query") in (side, "both"):
            floors[f"{side}_coverage"] = request.get("min_coverage")
    if "max_distance" in request:
        floors["score"] = -request["max_distance"]
    for name, floor in floors.items():
        table = table if floor is None else table.filter(pc.greater_equal(table[name], floor))
    if "top" not in request:
        return table
    merits = table[request.get("rank_by", "score")].fill_null(-1).to_pylist()
    queries, rows = table["query_index"].to_pylist(), []
    for _, group in groupby(range(len(table)), queries.__getitem__):
        ranked = sorted(group, key=lambda k: -merits[k])
        best = ranked[: request["top"]]
        rows += (
            [k for k in ranked if merits[k] >= merits[best[-1]]]
            if request.get("keep_ties")
            else best
        )
    return table.take(pa.array(rows, pa.int64()))


@pytest.fixture(params=instruction_sets(), autouse=True)
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("GPUALIGN_SIMD", request.param)


@pytest.mark.parametrize(
    "round_", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 8)) for k in range(24)]
)
@pytest.mark.quick(6)
def test_screened_rows_are_those_of_the_whole_table_that_pass(rng, round_, monkeypatch):
    for _ in range(12):
        options, family = drawn(rng)
        monkeypatch.setattr(screen, "_MOST_CANDIDATES", rng.choice([40, 2**21, 2**21]))
        aligner = Aligner(**options, threads=rng.choice([1, 3]), screen="on")
        method, sets = rng.choice(
            [
                (aligner.all_vs_all, [family]),
                (aligner.search, [family[:9], family]),
                (aligner.search, [family[:9], family]),
                (aligner.pairs, [family * 3, rng.choices(family, k=3 * len(family))]),
            ]
        )
        run = partial(method, *sets, plain_ids=True)
        whole = run()
        for request in thresholds(rng, whole):
            assert_same(
                run(**request, report=rng.choice(["alignment", "score"])),
                chosen(whole, request),
                (options, request),
            )
        for request in [{}, {}, *rng.sample(thresholds(rng, whole), 2)] * (method != aligner.pairs):
            request = request | {
                "top": rng.choice([1, 1, 3]),
                "keep_ties": rng.random() < 0.4,
                "rank_by": rng.choice(["score", "identity"]),
            }
            for state in ("on", "off"):
                assert_same(
                    run(**request, screen=state), chosen(whole, request), (options, request)
                )


def test_every_short_string_within_two_edits():
    words = ["".join(each) for size in range(6) for each in product("ACG", repeat=size)]
    aligner = Aligner(preset="edit", alphabet="dna")
    whole = aligner.all_vs_all(words, report="score", plain_ids=True)
    for most in range(3):
        found = aligner.all_vs_all(
            words, max_distance=most, report="score", plain_ids=True, screen="on"
        )
        assert_same(found, chosen(whole, {"max_distance": most}))


def test_a_local_path_may_pay_for_the_long_gap_that_coverage_forces():
    aligner = Aligner(mode="local", match=5, mismatch=-4, gap_open=3, gap_extend=1, screen="on")
    pair = ["A" * 10 + "C" * 10], ["A" * 10 + "G" * 40 + "C" * 10]
    found = aligner.search(*pair, min_coverage=1, coverage_of="target")
    assert found["cigar"].to_pylist() == ["10=40D10="]


def test_a_rare_query_may_need_more_edits_than_the_index_has_deletions(rng):
    words = ["".join(rng.choices(PROTEIN, k=8)) for _ in range(900)]
    words[1:3] = "ACDEFGHIKLMNPQ", "ACDWFGHIKLMYPQ"
    found = Aligner(screen="on").all_vs_all(words, min_identity=0.85)
    assert "3=1X7=1X2=" in found["cigar"].to_pylist()


def test_a_target_may_match_by_its_ambiguity_codes_alone(rng):
    plain = ["".join(rng.choices(DNA, k=200)) for _ in range(50)]
    vague = "".join(each if k % 4 else "N" for k, each in enumerate(plain[0]))
    aligner = Aligner(alphabet="dna", ambiguity="both", screen="on")
    found = aligner.search(plain, [vague, *plain[1:]], min_identity=0.95)
    assert found["target_index"].to_pylist() == list(range(50))


def test_long_sequences_and_evalues(rng):
    giant = "".join(rng.choices(DNA, k=17_000))
    family = [
        giant,
        edited(rng, DNA, giant, 150),
        *(edited(rng, DNA, giant[k : k + 300], k % 9) for k in range(0, 900, 31)),
    ]
    for options, request in (
        ({"mode": "infix"}, {"min_identity": 0.985}),
        ({"mode": "local"}, {"max_evalue": 1e-130}),
    ):
        run = partial(Aligner(**options).search, family[1:], [giant, *family[2:]], **request)
        found = run(screen="on")
        assert 9 < len(found) < 200
        assert_same(found, run(screen="off"))


@pytest.mark.parametrize("state", ["on", "off"])
@pytest.mark.quick(3)
def test_who_meets_whom(rng, state, tmp_path):
    family = family_of(rng, DNA, 40, 40)
    groups = rng.choices(["a", "b", "c", None], k=40)
    table, aligner = (
        pa.table({"id": [f"s{k % 37}" for k in range(40)], "sequence": family, "kind": groups}),
        Aligner(screen=state),
    )
    whole = aligner.search(table, table, plain_ids=True)
    i, j = (whole[name].to_numpy() for name in ("query_index", "target_index"))
    alike = np.array(
        [groups[a] is not None and groups[a] == groups[b] for a, b in zip(i, j, strict=True)]
    )
    every, halves = (
        partial(Job.all_vs_all, aligner, table),
        partial(Job.all_vs_all, aligner, table[:25], add=table[25:]),
    )
    jobs = [
        (partial(every, both_orders=True), i != j),
        (partial(every, both_orders=True, include_self=True, group_by="kind"), alike),
        (partial(every, group_by="kind"), alike & (i < j)),
        (partial(Job.search, aligner, table, table, no_self=True), i % 37 != j % 37),
        (
            partial(Job.search, aligner, table, table, no_self=True, group_by="kind"),
            alike & (i % 37 != j % 37),
        ),
        (halves, (i < j) & (j >= 25)),
        (partial(halves, include_self=True, group_by="kind"), alike & (i <= j) & (j >= 25)),
        (partial(halves, both_orders=True), (i != j) & (np.maximum(i, j) >= 25)),
    ]
    for number, (job, wanted) in enumerate(jobs):
        for request in ({}, {"top": 2}, {"min_identity": 0.8}):
            made, expected = job(**request, plain_ids=True), chosen(whole.filter(wanted), request)
            assert_same(made.table(), expected, (number, request))
        made.write(f"{tmp_path}/out/", part_size=170, overwrite=True)
        assert_same(gpualign.read_result(tmp_path / "out"), expected, number)


def test_a_screened_dataset_has_few_parts_and_resumes_with_either_setting(command, rng, tmp_path):
    ancestors = ["".join(rng.choices(PROTEIN, k=200)) for _ in range(200)]
    write_fasta(tmp_path / "set.fa", [mutated(rng, PROTEIN, each, 0.01) for each in ancestors * 2])
    job = "all-vs-all set.fa --min-identity 0.9"
    told = dict(line.split(None, 1) for line in command(job, "--dry-run").out.splitlines())
    summary = Job.all_vs_all(Aligner(), read("set.fa"), min_identity=0.9).write("whole.parquet")
    assert (
        summary.pairs + summary.ruled_out,
        summary.pairs < 300,
        summary.cells < 300 * 220**2,
    ) == (79_800, True, True)
    assert (told["parts"], told["screen"]) == ("8", f"leaves about {summary.pairs} pairs to align")
    assert "Ruled out" in command(job, "-o out/ --shard 0/2").err
    command(job, "-o out/ --screen off")
    assert command("convert out").out == command("convert whole.parquet").out


def test_only_the_first_copies_of_a_target_meet_a_query_under_top(rng, tmp_path):
    kinds = [sequence(rng, DNA, 50) for _ in range(3)]
    copies = rng.choices(kinds, k=90)
    job = Job.all_vs_all(Aligner(), copies, both_orders=True, top=2)
    assert_same(job.table(), Aligner(screen="off").all_vs_all(copies, both_orders=True, top=2))
    summary = job.write(tmp_path / "out.tsv")
    assert (summary.pairs, summary.ruled_out) == (90 * 9, 90 * 81)


def test_copies_are_aligned_once(rng, monkeypatch):
    distinct, sizes, trace = family_of(rng, DNA, 200, 8), [], CpuBackend.trace
    monkeypatch.setattr(
        CpuBackend, "trace", lambda self, task: sizes.append(len(task.work)) or trace(self, task)
    )
    run = partial(Aligner(backend="cpu").all_vs_all, distinct * 9, min_identity=0.3)
    found = run()
    assert sum(sizes) <= 64
    assert_same(found, run(screen="off"))


@pytest.mark.parametrize("mode", ["global", "infix"])
def test_a_distance_from_the_narrow_band_of_an_identity_is_no_score(rng, mode):
    root = "".join(rng.choices(PROTEIN, k=1100))
    queries, targets = ([edited(rng, PROTEIN, root, 33) for _ in range(k)] for k in (8, 12))
    aligner = Aligner(preset="edit", mode=mode, identity="shorter", screen="on")
    rows = aligner.search(queries, targets, max_distance=300, top=1, rank_by="identity").to_pylist()
    assert len(rows) == 8
    assert [row["distance"] for row in rows] == [row["mismatches"] + row["gaps"] for row in rows]
