"""Filters, `--top` and batches never change which rows there are."""

from itertools import groupby

import pytest

from gpualign import Aligner, OptionError
from gpualign.plans import batching

from support.running import assert_same
from support.samples import DNA, mutated, sequence

pytestmark = pytest.mark.filterwarnings("ignore:In (all-vs-all|local mode a few)")


@pytest.fixture(params=[None, 7, 150], ids=lambda rows: f"batches of {rows}")
def family(request, rng, monkeypatch):
    if request.param:
        monkeypatch.setattr(batching, "SCORE_ROWS", request.param)
        monkeypatch.setattr(batching, "_PATH_ROWS", request.param)
    ancestor = sequence(rng, DNA, 40)
    return [mutated(rng, DNA, ancestor, 0.1)[rng.choice([0, 0, 25]) :] for _ in range(24)] + [
        "",
        ancestor,
        ancestor,
    ]


def chosen(
    rows, top=None, min_score=-1e9, min_identity=None, min_coverage=None, coverage_of="query"
):
    floors = {
        f"{side}_coverage": min_coverage
        for side in ("query", "target")
        if coverage_of in (side, "both")
    }
    floors |= {"identity": min_identity, "score": min_score}
    rows = [
        row
        for row in rows
        if all(
            floor is None or (row[name] is not None and row[name] >= floor)
            for name, floor in floors.items()
        )
    ]
    if top is None:
        return rows
    queries = groupby(rows, lambda row: row["query_index"])
    return [
        row for _, group in queries for row in sorted(group, key=lambda row: -row["score"])[:top]
    ]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mode": "local", "strand": "both"},
        {"mode": "infix", "identity": "full", "gap_extend": 0.5},
    ],
    ids=str,
)
@pytest.mark.quick(5)
def test_filters_and_top_equal_choosing_from_the_whole_table(family, options):
    aligner = Aligner(**options)
    requests = [
        {"top": 3},
        {"min_score": 20.5},
        {"top": 2, "min_score": 30},
        {"min_identity": 0.8},
        {"top": 99},
    ]
    requests += [{"min_coverage": 0.7, "top": 4}, {"min_coverage": 0.7, "coverage_of": "both"}]
    for run in (
        lambda **kw: aligner.search(family[:9], family, **kw),
        lambda **kw: aligner.all_vs_all(family, **kw),
    ):
        rows = run().to_pylist()
        for request in requests:
            table = run(**request)
            assert table.to_pylist() == chosen(rows, **request), request
            assert_same(run(report="score", **request), table)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("include_self", [False, True])
def test_all_vs_all_has_each_pair_once_and_in_order(family, threads, include_self):
    aligner = Aligner(threads=threads)
    places = [
        (i, j) for i in range(len(family)) for j in range(i + (not include_self), len(family))
    ]
    table = aligner.stream_all_vs_all(family, include_self=include_self).read_all()
    assert (
        list(zip(table["query_index"].to_pylist(), table["target_index"].to_pylist(), strict=True))
        == places
    )
    listed = aligner.stream_pairs(
        [family[i] for i, _ in places], [family[j] for _, j in places]
    ).read_all()
    assert_same(table.select(table.column_names[4:]), listed)


def test_requests_that_make_no_sense_are_refused():
    for request, words in (
        ({"min_identity": 90}, "from 0 to 1"),
        ({"max_distance": 2}, "needs --preset edit"),
        ({"mode": "local"}, "go to Aligner"),
        ({"top": 0}, "1 or more"),
    ):
        with pytest.raises(OptionError, match=words):
            Aligner().search(["A"], ["A"], **request)


def test_a_row_passes_a_floor_that_equals_its_score():
    aligner = Aligner(gap_cost="log:3,2")
    for size in range(2, 30):
        pair = ["ACGTTGCA" + "T" * size + "GGCATCGA"], ["ACGTTGCAGGCATCGA"]
        score = aligner.pairs(*pair)["score"][0].as_py()
        assert [len(aligner.pairs(*pair, min_score=each)) for each in (score, score + 1e-9)] == [
            1,
            0,
        ]
