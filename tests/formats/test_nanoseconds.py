"""Times in nanoseconds give the same output whether or not pandas can be imported."""

import json
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq

from gpualign import Aligner, Job, read_result
from gpualign.sequences.column_types import python_values

TIMES = [1700000000123456789, 1700000000000000000]
KINDS = [pa.timestamp("ns"), pa.timestamp("ns", "UTC"), pa.duration("ns")]


def test_a_time_is_pythons_own_where_that_holds_it_and_else_text():
    column = pa.array([[each] for each in TIMES] + [None], pa.list_(pa.timestamp("ns")))
    found = python_values(column)
    assert found == [["2023-11-14 22:13:20.123456789"], [datetime(2023, 11, 14, 22, 13, 20)], None]
    assert type(found[1][0]) is datetime


def test_a_command_and_the_library_write_the_same(cli, tmp_path):
    """A command runs without pandas, and these tests have it."""
    columns = {"id": ["a", "b"], "sequence": ["HEAGAWGHEE", "MKWVTFISLL"]}
    for k, kind in enumerate(KINDS):
        columns[f"list{k}"] = pa.array([[each] for each in TIMES], pa.list_(kind))
        columns[f"map{k}"] = pa.array([[("x", e)] for e in TIMES], pa.map_(pa.string(), kind))
        columns[f"struct{k}"] = pa.array([{"x": e} for e in TIMES], pa.struct({"x": kind}))
    pq.write_table(pa.table(columns), path := tmp_path / "set.parquet")
    (test := tmp_path / "test.fa").write_text(">x\nCCCCCCPPPP\n")
    cli("purge", path, "--against", test, "--min-identity", 0.9, "-o", "command/")
    cli("all-vs-all", path, "-o", "command.graphml")
    Job.purge(Aligner(), path, test, min_identity=0.9).write(f"{tmp_path}/library/")
    Job.all_vs_all(Aligner(), path).write(tmp_path / "library.graphml")

    names = [tmp_path / "command", tmp_path / "library"]
    assert all(read_result(each).equals(pq.read_table(path)) for each in names)
    jobs = [json.loads((each / "_gpualign_manifest.json").read_text())["job"] for each in names]
    graphs = [each.with_suffix(".graphml").read_text() for each in names]
    assert (jobs[0], graphs[0]) == (jobs[1], graphs[1])
    assert "22:13:20.123456789" in graphs[0]
