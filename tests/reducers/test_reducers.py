"""Each reducer by itself, on made-up hits: it equals its definition, and its halves merge."""

from itertools import groupby

import networkx
import numpy as np
import pytest

from gpualign.reducers import protocol
from gpualign.reducers.all_rows import AllRows
from gpualign.reducers.best_hits import BestHit, EachWay
from gpualign.reducers.components import Components
from gpualign.reducers.first_links import NO_LINK, FirstLinks
from gpualign.reducers.top_rows import TopRows
from gpualign.results.hits import Hits
from gpualign.results.selection import ALL_TIES
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import PairList

COUNT = 12
pytestmark = pytest.mark.parametrize("draw", range(8))


@pytest.fixture
def rows(rng):
    """Rows of (query, target, score, identity) in order, with many ties."""
    share = rng.choice([0.03, 0.1, 0.6])
    pairs = [(i, j) for i in range(COUNT) for j in range(COUNT) if rng.random() < share]
    return [(*pair, rng.randrange(4), rng.choice([-1, 0.5, 1])) for pair in pairs]


def hits_of(rows):
    queries, targets, scores = (np.array([row[k] for row in rows], np.int64) for k in range(3))
    identities = np.array([row[3] for row in rows], float)
    return Hits(PairList(queries, targets), scores, columns={"identity": identities})


def rows_of(parts):
    columns = ((e.pairs.queries, e.pairs.targets, e.scores, e.identities) for e in parts)
    return [row for each in columns for row in zip(*(e.tolist() for e in each), strict=True)]


def filled(reducer, rows):
    reducer.add(hits_of(rows))
    return reducer


def merged(reducer, rows, rng):
    """Deals the rows to two branches at random, and merges those."""
    is_first = [rng.random() < 0.5 for _ in rows]
    halves = [[row for row, k in zip(rows, is_first, strict=True) if k == half] for half in (0, 1)]
    for branch in [filled(reducer.branch(), half) for half in halves]:
        reducer.merge(branch)
    return reducer


def best(rows, column, count, ties):
    for _, own in groupby(rows, lambda row: row[0]):
        ranked = sorted(own, key=lambda row: -row[column])
        yield from ranked[:count]
        yield from [row for row in ranked[count:] if row[column] == ranked[count - 1][column]][
            :ties
        ]


def test_all_rows_hands_on_what_its_branches_had_in_their_order(rows, rng, draw):
    whole, cut = AllRows(), rng.randint(0, len(rows))
    halves = [filled(whole.branch(), half) for half in (rows[:cut], rows[cut:])]
    for half in halves + halves:  # A branch that has been merged has nothing more to give.
        whole.merge(half)
    assert rows_of(whole.finished()) == rows == rows_of(filled(AllRows(), rows).finished())
    assert whole.finished() == []


@pytest.mark.parametrize(("rank_by", "column"), [("score", 2), ("identity", 3)])
def test_top_rows(rows, rng, draw, rank_by, column):
    count, ties = rng.choice([1, 2, 5]), rng.choice([0, 1, ALL_TIES])
    expected = list(best(rows, column, count, ties))
    assert rows_of(filled(TopRows(count, rank_by, ties), rows).finished()) == expected
    halves = merged(TopRows(count, rank_by, ties), rows, rng)
    kept = [[row[column] for row in expected if row[0] == query] for query in range(COUNT)]
    lasts = [values[count - 1] if len(values) >= count else NO_SCORE for values in kept]
    assert halves.last_values(np.arange(COUNT)).tolist() == lasts
    early = rows_of(halves.finished(before=5))
    assert early == [row for row in expected if row[0] < 5]
    assert early + rows_of(halves.finished()) == expected


def test_the_filters_get_the_best_scores_first_and_none_that_is_too_low(rng, draw):
    rows = [(i, j, rng.randrange(500), rng.random()) for i in range(3) for j in range(900)]
    count, ties = rng.choice([1, 5]), rng.choice([0, ALL_TIES])
    least = rng.choice([0, 0.5, 0.9])  # A row passes the filters if it has this identity.
    top, tried = TopRows(count, "score", ties), 0
    for half in ([row for row in rows if (row[1] < 450) == k] for k in (True, False)):
        for hits in (branch := top.branch()).promising(hits_of(half)):
            branch.add(hits.where(hits.identities >= least))
            tried += len(hits.scores)
        top.merge(branch)
    passing = [row for row in rows if row[3] >= least]
    assert rows_of(top.finished()) == list(best(passing, 2, count, ties))
    assert tried < len(rows) / 3


def test_a_best_hit_wants_no_lower_score_than_it_has(rows, rng, draw):
    halves = merged(BestHit("score", keeps_ties=False), rows, rng)
    assert rows_of([halves.best()]) == list(best(rows, 2, 1, ties=1))
    floors = {row[0]: row[2] for row in best(rows, 2, 1, 0)}
    offered = [(query, 0, score, 1) for query in range(COUNT) for score in (NO_SCORE, 0, 2)]
    wanted = [row for row in offered if row[2] >= floors.get(row[0], 0)]
    assert rows_of(halves.branch().promising(hits_of(offered))) == wanted


def test_each_way_keeps_its_two_directions_apart(rows, rng, draw):
    both = EachWay(*(BestHit("score", keeps_ties=True) for _ in range(2)))
    turned = sorted((j, i, *rest) for i, j, *rest in rows)
    for half in (0, 1):
        branch = both.branch()
        for reducer, own in zip(branch.orders(), (rows, turned), strict=True):
            reducer.add(hits_of(own[half::2]))
        both.merge(branch)
    for reducer, own in zip(both.orders(), (rows, turned), strict=True):
        assert rows_of([reducer.best()]) == list(best(own, 2, 1, ALL_TIES))


def test_first_links_prefer_the_first_target_and_then_the_order_given(rows, rng, draw):
    turned = sorted((j, i, 0, 0.25) for i, j, *_ in rng.sample(rows, len(rows) // 2))
    given = rng.sample(rows, len(rows) // 2)
    links = sorted([(i, j, 0, k) for i, j, _, k in given] + [(i, j, 1, k) for j, i, _, k in turned])
    firsts = {link[0]: (link[1], link[3]) for link in reversed(links)}
    expected = [firsts.get(query, (NO_LINK, -1)) for query in range(COUNT)]
    whole, halves = FirstLinks(COUNT), FirstLinks(COUNT)
    for order in rng.sample([0, 1], 2):
        filled(whole.orders()[order], (given, turned)[order])
        merged(halves.orders()[order], (given, turned)[order], rng)
    for reducer in (whole, halves):
        assert list(zip(reducer.targets, reducer.identities, strict=True)) == expected


def test_components(rows, rng, draw):
    graph = networkx.Graph([row[:2] for row in rows] + [(k, k) for k in range(COUNT)])
    expected = sorted(map(sorted, networkx.connected_components(graph)))
    for reducer in (filled(Components(COUNT), rows), merged(Components(COUNT), rows, rng)):
        found = (np.flatnonzero(reducer.roots == root).tolist() for root in set(reducer.roots))
        assert sorted(found) == expected


@pytest.mark.parametrize("kind", [FirstLinks, Components])
def test_rounds_skip_only_the_pairs_that_change_nothing(rows, monkeypatch, draw, kind):
    monkeypatch.setattr(protocol, "FEW_PAIRS", 0)
    rows = sorted({*rows, *((0, j, 0, 1) for j in range(COUNT) if draw % 2)})
    links = {row[:2]: row for row in rows}
    every = PairList(*np.divmod(np.arange(COUNT**2), COUNT))
    reducer, tried = kind(COUNT), []
    for due in reducer.rounds(Batch(None, None, every)):
        tried += (pairs := list(zip(due.work.queries, due.work.targets, strict=True)))
        reducer.add(hits_of([links[pair] for pair in pairs if pair in links]))
    whole = filled(kind(COUNT), list(links.values()))
    assert np.array_equal(reducer.is_open(every), whole.is_open(every))
    assert len(set(tried)) == len(tried) <= COUNT**2 - draw % 2 * (COUNT - 1)
