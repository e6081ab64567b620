"""Regroups a stream of rows, which come in the order of their queries, so that no query is cut."""

import numpy as np

from gpualign.results.rows import Rows


class WholeQueries:
    """Holds back the rows of the latest query, in the parts in which they came."""

    def __init__(self) -> None:
        self._held: list[Rows] = []
        self._latest = -1

    def add(self, rows: Rows) -> list[Rows]:
        """Returns the parts, if any, that now make up some whole queries."""
        queries = rows["query_index"].to_numpy()
        # A part with no rows may still tell that the job has gone on to other queries.
        latest = queries[-1] if len(rows) else rows.queries.records.first if rows.queries else -1
        if self._held and latest <= self._latest:
            self._held.append(rows)
            return []
        cut = int(np.searchsorted(queries, latest))
        whole = [*self.finish(), rows.take(slice(cut))]
        self._held, self._latest = [rows.take(slice(cut, None))] * bool(len(rows)), latest
        return whole

    def finish(self) -> list[Rows]:
        held, self._held = self._held, []
        return held
