"""A small family, as each kind of input, and the rows of a dataset."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from running import write_fasta
from samples import PROTEIN, mutated

JOBS = [
    "all-vs-all set.fa",
    "all-vs-all set.fa --include-self --mode local --top 3 --evalue",
    "search queries.parquet set.fa --max-evalue 1e-5 --aligned",
    "search queries.parquet set.fa --top 2 --evalue --gap-open 10.5",
    "pairs pairs.parquet --keep weight --mode local --evalue",
    "pairs queries.parquet queries.fa --report score",
]


@pytest.fixture
def family(tmp_path, rng):
    ancestor = "".join(rng.choices(PROTEIN, k=70))
    family = [mutated(rng, PROTEIN, ancestor, 0.15)[rng.randrange(50) :] for _ in range(150)]
    write_fasta(tmp_path / "set.fa", {f"s{k}": each for k, each in enumerate(family[:24])})
    write_fasta(tmp_path / "queries.fa", family[24:35])
    pq.write_table(
        pa.table({"sequence": family[30:41]}), tmp_path / "queries.parquet", row_group_size=3
    )
    columns = {"query": family, "target": family[::-1], "weight": [[k] for k in range(150)]}
    pq.write_table(pa.table(columns), tmp_path / "pairs.parquet", row_group_size=16)
    return family


def rows_in(path, **options):
    return pq.read_table(path, **options).to_pylist()


def parts_in(folder):
    """What changes if a part is written again."""
    return {
        each.name: (each.stat().st_ino, each.stat().st_mtime_ns) for each in folder.glob("part-*")
    }
