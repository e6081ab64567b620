"""One pair, without the cost of building a table."""

import numpy as np

from gpualign.alignment import Alignment
from gpualign.backends.protocol import Backend, Task
from gpualign.batches.measures import Ratio, measure
from gpualign.batches.packed import Encoder
from gpualign.batches.results import Keep
from gpualign.batches.work import PairList
from gpualign.errors import InputError
from gpualign.jobs.hits import align
from gpualign.jobs.plan import too_many_cells
from gpualign.options import Options
from gpualign.scoring.scheme import LONGEST_SEQUENCE, NO_SCORE, warn_of_odd_scoring

_THE_PAIR = PairList(np.array([0]), np.array([1]))
_ALL = Keep()


def align_one(
    options: Options,
    backend: Backend,
    query: bytes,
    target: bytes,
    ids: tuple[str, str] = ("query", "target"),
) -> Alignment:
    m, n = len(query), len(target)
    if m * n > options.max_cells:
        raise too_many_cells(f"{ids[0]} against {ids[1]}", m, n, options.max_cells)
    if max(m, n) > LONGEST_SEQUENCE:
        raise InputError(f"{ids[m < n]} is past the limit of {LONGEST_SEQUENCE:,} letters.")
    scheme = options._scheme_for((query, target))
    warn_of_odd_scoring(scheme)
    encoder = Encoder(scheme)
    both = encoder.pack_bytes(query + target, np.array([0, m, m + n]), ids.__getitem__)
    encoder.warn_of_lacking()

    hits = align(backend, Task(scheme, both, both, _THE_PAIR), _ALL, with_paths=True)
    assert hits.traces is not None
    score, minus = int(hits.scores[0]), hits.minus is not None and bool(hits.minus[0])
    columns = measure(hits.traces.paths[0].tolist(), m, n, minus, options.identity)
    for name in ("identity", "query_coverage", "target_coverage"):
        ratio: Ratio = columns[name]
        columns[name] = ratio.numerator / ratio.denominator if ratio.denominator else None
    columns |= {
        "score": scheme.unscaled(score),
        "distance": scheme.unscaled(-score) if scheme.is_distance else None,
        "strand": "-" if minus else "+",
        "cigar": hits.traces.text.decode(),
    }
    if score == NO_SCORE:
        columns = dict.fromkeys(columns) | {"query_length": m, "target_length": n}
    return Alignment(query.decode(), target.decode(), *ids, **columns)
