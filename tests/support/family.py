"""Jobs on the files of the fixture `family`, and the rows of a dataset."""

import pyarrow.parquet as pq

JOBS = [
    "all-vs-all set.fa",
    "all-vs-all set.fa --include-self --mode local --top 3 --evalue",
    "search queries.parquet set.fa --max-evalue 1e-5 --aligned",
    "search queries.parquet set.fa --top 2 --evalue --gap-open 10.5",
    "pairs pairs.parquet --keep weight --mode local --evalue",
    "pairs queries.parquet queries.fa --report score",
    "search queries.fa set.fa --min-score 12 --per-pair 3 --evalue",
]


def rows_in(path, **options):
    return pq.read_table(path, **options).to_pylist()


def parts_in(folder):
    """What changes if a part is written again."""
    return {
        each.name: (each.stat().st_ino, each.stat().st_mtime_ns) for each in folder.glob("part-*")
    }
