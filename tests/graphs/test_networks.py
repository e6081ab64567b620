"""Other libraries read our graphs back, and the pictures show what SciPy computes."""

import igraph
import networkx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.sparse import csgraph

from gpualign import Aligner, Job, plot, to_sparse
from gpualign.pictures import layout

from support.samples import PROTEIN
from support.sets import identities_in, relatives

HOSTILE = ['a"b', "<c>&amp;", "]]>", "d e", "$f$", "_g", "é\U0001f9ec", "=1+1", "007"]


@pytest.fixture
def table(rng, tmp_path):
    ids = [*HOSTILE, *(f"s{k}" for k in range(51))]
    columns = {
        "id": ids,
        "sequence": relatives(rng, PROTEIN, 60),
        "label": [rng.choice([*HOSTILE, None]) for _ in ids],
        "length": [0.5] * 60,
        "<odd>": [[k] for k in range(60)],
    }
    pq.write_table(table := pa.table(columns), tmp_path / "set.parquet")
    return table


def test_networkx_and_igraph_read_the_graphml(command, table, tmp_path):
    job = "all-vs-all set.parquet --min-identity 0.9"
    command(job, "-o out.graphml")
    command(job, "-o out.parquet")
    rows, graph = pq.read_table("out.parquet").to_pylist(), networkx.read_graphml("out.graphml")
    assert dict(graph.nodes(data=True)) == {
        row["id"]: {
            "name": row["id"],
            "index": k,
            "length": len(row["sequence"]),
            "length_": 0.5,
            "<odd>": f"[{k}]",
        }
        | ({"label": row["label"]} if row["label"] else {})
        for k, row in enumerate(table.to_pylist())
    }
    assert 0 < len(rows) == len(graph.edges)
    assert list(networkx.isolates(graph))
    for row in rows:
        edge = graph.edges[row["query_id"], row["target_id"]]
        assert (edge["identity"], edge["score"]) == (row["identity"], row["score"])
    theirs = igraph.Graph.Read_GraphML("out.graphml")
    assert (theirs.vs["name"], theirs.is_directed()) == (table["id"].to_pylist(), False)
    assert theirs.get_edgelist() == [(row["query_index"], row["target_index"]) for row in rows]
    converted = command("convert out.parquet --format graphml --sequences set.parquet").out
    assert converted == (tmp_path / "out.graphml").read_text()
    assert "Give --sequences" in command("convert out.parquet --format graphml", code=2).err


@pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
def test_equal_ids_control_codes_and_skipped_records(tmp_path):
    table = pa.table(
        {"id": ["a", "bad", "a", "\0\uffff"], "sequence": ["ACGT", "A?", "ACGT", "TTTT"]}
    )
    Job.all_vs_all(Aligner(), table, min_identity=1, skip_invalid=True).write(
        tmp_path / "g.graphml"
    )
    graph = networkx.read_graphml(tmp_path / "g.graphml")
    assert dict(graph.nodes(data="name")) == {"n0": "a", "n2": "a", "n3": "\\x00\\uffff"}
    assert list(graph.edges) == [("n0", "n2")]


def test_sparse_matrices_keep_their_shape_and_their_zeros(command, tmp_path):
    words, aligner = ["ACGT", "ACGT", "ACGA", "TTTTTT"], Aligner(preset="edit")
    for more in ({}, {"both_orders": True}):
        matrix = to_sparse(aligner.all_vs_all(words, max_distance=1, **more), value="distance")
        assert (matrix.nnz, matrix.toarray().tolist()) == (
            6,
            [[0, 0, 1, 0], [0, 0, 1, 0], [1, 1, 0, 0], [0] * 4],
        )
    assert to_sparse(aligner.all_vs_all(words, include_self=True)).diagonal().tolist() == [1] * 4
    job = Job.search(aligner, words, words[:3], max_distance=0)
    job.write("hits.parquet")
    job.write("hits/")
    for result in (job.table(), "hits.parquet", "hits/"):
        assert to_sparse(result).toarray().tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 1], [0, 0, 0]]


@pytest.mark.parametrize(("value", "sign"), [("identity", 1), ("distance", -1)])
def test_the_curves_are_those_of_scipy(table, value, sign):
    result = Aligner(preset="edit").all_vs_all(table, max_distance=25)
    result = pa.Table.from_batches(result.to_batches(70))
    above, below = plot.thresholds(result, value=value).axes
    lines = [line.get_xydata() for line in (*above.lines, *below.lines)]
    assert len(lines[0]) > 5
    i, j, values = (result[name].to_numpy() for name in ("query_index", "target_index", value))
    for k, threshold in enumerate(lines[0][:, 0]):
        graph = np.zeros((60, 60))
        graph[i, j] = sign * values >= sign * threshold
        sizes = np.bincount(csgraph.connected_components(graph, directed=False)[1])
        assert [line[k, 1] for line in lines] == [
            len(sizes),
            sizes.max() / 60,
            (sizes == 1).sum() / 60,
        ]


def test_the_network_shows_the_largest_components_and_says_so(
    command, table, monkeypatch, tmp_path
):
    result = Aligner().all_vs_all(table, min_identity=0.6)
    sizes = sorted(
        map(len, networkx.connected_components(networkx.Graph(list(identities_in(result)))))
    )
    figure = plot.network(result, sequences=table, label_column="label")
    assert f"{len(sizes)} components with a link: {sum(sizes)} of 60" in figure.get_suptitle()
    assert {"_g", "\\$f\\$"} <= {
        text.get_text().split(" (")[0] for text in figure.legends[0].get_texts()
    }
    monkeypatch.setattr(layout, "MOST_NODES", sizes[-1])
    assert "The largest 1 of" in plot.network(result).get_suptitle()
    command("all-vs-all set.parquet --min-identity 0.6 -o out.parquet")
    command("plot network out.parquet --sequences set.parquet --label-column label -o network.svg")
    command("plot thresholds out.parquet -o thresholds.png")
    assert (tmp_path / "network.svg").stat().st_size > 5000
