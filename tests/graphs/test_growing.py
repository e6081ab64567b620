"""`cluster --add` keeps the old clusters, and both guarantees."""

import shutil

import pytest

from gpualign import Aligner, GpualignWarning, InputError

from release.pins import HERE
from support.running import write_fasta
from support.samples import DNA, PROTEIN
from support.sets import LINKINGS, by_length, components, greedy, identities_in, relatives


@pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
@pytest.mark.parametrize("method", ["greedy", "components"])
@pytest.mark.parametrize(("options", "filters"), LINKINGS)
def test_three_steps_keep_both_guarantees_and_every_number(rng, method, options, filters):
    sequences = [*relatives(rng, DNA if "strand" in options else PROTEIN, 150), "", "", "AC?T"]
    rng.shuffle(sequences)
    filters = filters | {"skip_invalid": True}
    links = identities_in(Aligner(**options, screen="off").search(sequences, sequences, **filters))
    aligner, order, table = Aligner(**options, screen=rng.choice(["on", "off"])), [], None
    for start, stop in ((0, 60), (60, 61), (61, 110), (110, 153)):
        old, new = sequences[:start], sequences[start:stop]
        before = table["cluster"].to_pylist() if start else []
        grown = {"add": new, "clusters": table} if start else {}
        table = aligner.cluster(old or new, method=method, **filters, **grown)
        order += [start + k for k in by_length(new) if "?" not in new[k]]
        known = {pair: value for pair, value in links.items() if max(pair) < stop}
        leaders = (
            greedy(order, known, sequences) if method == "greedy" else components(order, known)
        )
        assert table["representative_index"].to_pylist() == list(map(leaders.get, range(stop)))
        numbers = table["cluster"].to_pylist()
        for k in order:
            olds = [before[j] for j in order if j < start and leaders[j] == leaders[k]]
            assert (
                numbers[k] == min(olds)
                if olds
                else numbers[k] > max(filter(None, before), default=-1)
            )
            assert method == "components" or k >= start or numbers[k] == before[k]
        assert len({numbers[k] for k in order}) == len({*leaders.values()})


def test_other_sequences_and_settings_are_refused_by_name(command, family, tmp_path):
    command("cluster set.fa --min-identity 0.6 -o old.parquet")
    job = "cluster set.fa --add queries.fa --clusters old.parquet --min-identity"
    assert "Added 11 sequences" in (printed := command(job, "0.6 -o new.clstr")).err
    assert "Warning" not in printed.err
    for flags, named in {
        "0.7": "--min-identity 0.6",
        "0.6 --mode global": "--mode infix",
        "0.6 --method components": "--method greedy",
        "0.6 --order input": "--order length",
        "0.6 --gap-open 9": "--gap-open 12",
    }.items():
        assert f"made with {named}" in command(job, flags, code=1).err
    named = {f"s{k}": each for k, each in enumerate(family[:24])}
    for changed, cause in (
        (named | {"s3": named["s3"][::-1]}, "their letters differ"),
        (named | {"more": "MKV"}, "it has 24 records"),
        (dict(reversed(named.items())), "its record 1 is 's0'"),
    ):
        write_fasta(tmp_path / "set.fa", changed)
        assert cause in command(job, "0.6", code=1).err
    assert "go together" in command("cluster set.fa --add set.fa --min-identity 0.6", code=2).err


def test_a_table_of_an_earlier_release_grows_with_a_warning(tmp_path):
    shutil.copy(HERE / "format-1" / "set.fa", path := tmp_path / "set.fa")
    stored, aligner = HERE / "format-1" / "clusters.parquet", Aligner(mode="infix")
    before = aligner.cluster(path, min_identity=0.5)["cluster"].to_pylist()
    with pytest.warns(GpualignWarning, match="too old to prove"):
        table = aligner.cluster(path, add={"new": "W" * 30}, clusters=stored, min_identity=0.5)
    assert table["cluster"].to_pylist() == [*before, max(before) + 1]
    path.write_text(path.read_text() + "A\n")
    with pytest.raises(InputError, match="their letters differ"):
        aligner.cluster(path, add={"new": "W" * 30}, clusters=stored, min_identity=0.5)
