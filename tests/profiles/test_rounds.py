"""Each round searches with the profile of the last round's hits."""

import re
from pathlib import Path

import numpy as np
import pytest
from homology.test_relatives import changed, protein

from gpualign import Aligner, Job, OptionError, Profile, read, read_result
from gpualign.backends import machine
from gpualign.profiles import frequencies, given
from gpualign.runs import search as search_job
from gpualign.sequences import slabs

from support.clusters import local_cluster
from support.profiles import ORDER, rows_of_matrix
from support.running import assert_same, write_fasta
from support.samples import PROTEIN, mutated

search = Aligner(mode="local").search


@pytest.fixture
def chains(rng):
    """Returns queries and targets. A family drifts step by step, so each round reaches further."""
    queries, targets = [], [protein(rng, rng.randrange(40, 120)) for _ in range(60)]
    for steps in (0, 1, 9, 9):
        queries.append(member := protein(rng, 70))
        for _ in range(steps):
            targets.append(
                member := mutated(rng, PROTEIN, changed(rng, PROTEIN, member, 0.3), 0.02)
            )
    return queries, rng.sample(targets, len(targets))


def one_by_one(query, targets, most, inclusion):
    """Returns the query's last profile and its number of rounds, by way of its alignments."""
    current, included = query, set()
    for count in range(1, most):
        hits = search([current], targets, max_evalue=inclusion, aligned=True).to_pylist()
        if included == (included := {each["target_index"] for each in hits}):
            return current, count
        rows = [query]
        for hit in hits:
            columns = zip(hit["query_aligned"], hit["target_aligned"], strict=True)
            row = "-" * hit["query_start"] + "".join(b for a, b in columns if a != "-")
            rows.append(row.ljust(len(query), "-"))
        current = Profile.from_alignment(rows)
    return current, most


@pytest.mark.parametrize(("most", "inclusion"), [(1, None), (2, None), (3, 1e-12), (9, None)])
def test_the_rounds_equal_searches_with_the_profiles_of_alignments(chains, most, inclusion):
    queries, targets = chains
    lasts = [one_by_one(each, targets, most, inclusion or 0.002) for each in queries]
    wanted = {"min_score": 25, "top": 7, "plain_ids": True}
    found = search(queries, targets, iterations=most, inclusion_evalue=inclusion, **wanted)
    expected = search([each for each, _ in lasts], targets, evalue=True, **wanted)
    assert_same(expected, found)
    assert found["iterations"].to_pylist() == [
        lasts[k][1] for k in found["query_index"].to_pylist()
    ]
    assert most < 9 or [count for _, count in lasts][:2] == [1, 2] < [2, lasts[2][1]]


def test_later_rounds_find_more_of_a_family_and_no_stranger(chains):
    queries, targets = chains
    counts = [len(search(queries, targets, iterations=k, max_evalue=1e-4)) for k in (1, 2, 4)]
    assert counts[0] < counts[1] < counts[2] <= 19


def test_the_rows_do_not_depend_on_how_the_work_is_cut(chains, command, monkeypatch):
    queries, targets = chains
    write_fasta(Path("q.fa"), queries)
    write_fasta(Path("t.fa"), targets)
    wanted = {"iterations": 4, "max_evalue": 5, "plain_ids": True}
    expected = search(read("q.fa"), read("t.fa"), **wanted)
    aligner = Aligner(mode="local", threads=3)
    assert_same(aligner.search(*map(aligner.prepare, chains), **wanted), expected)
    assert_same(Aligner(mode="local", backend="numpy").search(*chains, **wanted), expected)
    for shard in ("1/2", "0/2"):
        Job.search(aligner, *chains, **wanted).write("out/", part_size=50, shard=shard)
    assert_same(read_result("out", plain_ids=True), expected)
    monkeypatch.setattr(machine, "_LEAST_MEMORY", 0)
    monkeypatch.setattr(slabs, "BYTES_A_LETTER", 2**9)
    monkeypatch.setattr(frequencies, "_MOST_HELD", 100)
    monkeypatch.setattr(search_job, "_FEWEST_POSITIONS", 150)
    small = Aligner(mode="local", memory="1M")
    assert_same(small.search(read("q.fa"), read("t.fa"), **wanted), expected)


def test_dask_workers_take_rounds_and_given_profiles(chains, tmp_path):
    queries, targets = chains
    profiles = [Profile.from_alignment([each, each[1:] + "-"]) for each in queries]
    with local_cluster(n_workers=2) as client:
        for k, own in enumerate((queries, profiles)):
            job = Job.search(Aligner(mode="local"), own, targets, iterations=3, max_evalue=5)
            job.write(f"{tmp_path}/{k}/", part_size=50, scheduler=client)
            assert_same(read_result(tmp_path / str(k)), job.table())


def test_a_hit_that_the_job_leaves_out_is_in_no_profile(chains):
    queries, targets = chains
    named = {"own": queries[2]}
    expected = search(named, {"own": "", "far": targets[0]}, iterations=3, no_self=True)
    relative = queries[2][:30] + "W" + queries[2][31:]
    found = search(named, {"own": relative, "far": targets[0]}, iterations=3, no_self=True)
    assert_same(found.select(["score", "iterations"]), expected)


def test_marked_letters_add_nothing_to_a_profile(rng):
    domain = protein(rng, 60)
    query, hit = domain + protein(rng, 40), changed(rng, PROTEIN, domain, 0.3) + "Q" * 40
    profile = Profile.from_alignment([query, hit])
    differs = (profile.scores != rows_of_matrix(query)).any(axis=1)
    assert differs[:55].any()
    assert not differs[63:].any()
    query = domain + "QQAQQHQQ" * 5
    target = [hit, "Q" * 40]
    first, second = (search([query], target, iterations=k)["score"][1] for k in (1, 2))
    assert first == second


def test_many_copies_of_a_member_weigh_little_more_than_one(rng):
    query = protein(rng, 80)
    first, second = (changed(rng, PROTEIN, query, 0.5) for _ in range(2))
    few, many = (Profile.from_alignment([query, first, *[second] * k]) for k in (1, 200))
    assert (
        abs(few.scores - many.scores).mean()
        < abs(Profile.from_alignment([query, second]).scores - many.scores).mean()
    )
    assert (few.scores != rows_of_matrix(query)).mean() > 0.2


def test_a_conserved_column_scores_more_than_a_varied_one(rng, monkeypatch):
    rows = ["".join(rng.choices(PROTEIN, k=15)) + "D" + rng.choice(PROTEIN) for _ in range(40)]
    rows[0] = rows[0][:-1] + "D"
    scores = Profile.from_alignment(rows).scores
    assert scores[15, ORDER.index("D")] > 6 > 3 > scores[16, ORDER.index("D")]
    monkeypatch.setattr(given, "_LETTERS_AT_ONCE", 100)
    assert np.array_equal(Profile.from_alignment([rows[0], *rows[:0:-1]]).scores, scores)


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"iterations": 0}, "iterations"),
        ({"inclusion_evalue": 0.1}, "is for iterations"),
        ({"iterations": 2, "inclusion_evalue": -1}, "Give 0 or more"),
    ],
)
def test_wrong_rounds_are_refused(wanted, message):
    with pytest.raises(OptionError, match=re.escape(message)):
        search(["MKWV"], ["MKWV"], **wanted)


def test_rounds_of_dna_are_refused():
    with pytest.raises(OptionError, match="is for proteins, and the alphabet is dna"):
        search(["GATTACA"], ["GATTACA"], iterations=2)
