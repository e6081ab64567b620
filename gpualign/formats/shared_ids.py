"""Warns where a format with no column for the genome would merge genes that share an id."""

import pyarrow as pa

from gpualign.errors import counted, warn
from gpualign.formats.writers.protocol import ResultInfo, Writer
from gpualign.results.rows import Rows


class SharedIds:
    """Watches the rows of a result on their way to a writer."""

    def __init__(self, info: ResultInfo, writer: type[Writer]) -> None:
        is_table = "a table of genomes" in writer.holds  # Such a format has every column.
        self._is_due = "query_genome" in info.schema.names and not is_table
        self._genes: list[pa.Table] = []

    def note(self, rows: Rows) -> None:
        for side in ("query", "target") if self._is_due else ():
            genes = {"id": rows[f"{side}_id"].cast(pa.string()), "genome": rows[f"{side}_genome"]}
            self._genes = [_distinct([*self._genes, pa.table(genes)])]

    def warn(self) -> None:
        for genes in self._genes:
            ids, counts = genes["id"].value_counts().flatten()
            if len(shared := ids.filter(counts.to_numpy() > 1)):
                warn(
                    f"The genomes share {counted(len(shared), 'id')}, such as "
                    f"{shared[0].as_py()[:60]!r}, and this format cannot tell those genes apart. "
                    "Write TSV or Parquet, which name the genomes, or give each gene its own id."
                )


def _distinct(tables: list[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables).group_by(["id", "genome"], use_threads=False).aggregate([])
