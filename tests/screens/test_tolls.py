"""The screen for fragments keeps a pair whose path has the fewest matches that pass."""

import pytest

from gpualign import Aligner, Job

from support.running import assert_same

# The best path spans the whole copy, however many of its letters have been changed or added.
SCORING = {"match": 20, "mismatch": -1, "gap": 2, "alphabet": "protein"}


@pytest.mark.parametrize("count", [1, 40], ids=["one pair at a time", "in bit slices"])
@pytest.mark.parametrize("way", ["infix", "short query", "short target"])
def test_a_pair_at_just_its_identity_passes(rng, way, count):
    for _ in range(40):
        short = "".join(rng.choices("ARNDCQEGHILKMF", k=rng.randint(40, 150)))
        edited = rng.sample(
            range(9, len(short) - 9), int(len(short) * rng.choice([0.1, 0.3, 0.45]))
        )
        is_added = rng.random() < 0.2
        copy = "".join("W" + e * is_added if k in edited else e for k, e in enumerate(short))
        longs = ["W" * (k := rng.randrange(99)) + copy + "W" * (120 - k) for _ in range(count)]
        sides = (longs, [short] * count) if way == "short target" else ([short], longs)
        options = SCORING | {"mode": "infix" if way == "infix" else "local"}
        request = {"min_identity": 1 - copy.count("W") / len(copy) - 1e-9}
        request |= {} if way == "infix" else {"min_coverage": 1, "coverage_of": "shorter"}
        found = Aligner(**options, screen="on").search(*sides, **request)
        assert len(found) == len(sides[0]) * count


def test_it_rules_out_most_strangers_and_no_relative(real, tmp_path):
    proteins = [each for each in real("proteins.fasta") if "U" not in each][:400]
    fragments = [each[len(each) // 3 :][:120] for each in proteins[:20]]
    request = {"min_identity": 0.5, "min_coverage": 0.8, "coverage_of": "shorter"}
    for sides in ((fragments, proteins), (proteins, fragments)):
        job = Job.search(Aligner(mode="local"), *sides, **request)
        assert_same(job.table(), Aligner(mode="local", screen="off").search(*sides, **request))
        summary = job.write(tmp_path / "out.tsv", overwrite=True)
        assert summary.ruled_out > summary.pairs >= 20
