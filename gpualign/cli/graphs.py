"""Runs `cluster` and `split` from their flags."""

import sys
from typing import Any

import gpualign
from gpualign.cli.flags import GraphFlags
from gpualign.cli.groups import given
from gpualign.cli.jobs import aligner_of
from gpualign.cli.progress import shown_progress
from gpualign.vocabulary import Mode


def run_on_links(
    method: str, sequences: list[str], own: Any, shared: GraphFlags, mode: Mode, **more: Any
) -> None:
    """Calls the aligner's `method`. `mode` is its default, unless the links are stored ones."""
    pair = shared.pair
    keywords = {"output": "-"} | given(own, shared.links, shared.filters)
    mode = "global" if "links" in keywords else mode
    aligner = aligner_of(pair.machine, pair.model, pair.letters, pair.other, default_mode=mode)
    records = gpualign.read(sequences, **pair.sets.for_reading(has_rows=method == "split"))
    with shown_progress(shared.quiet, keywords["output"], "sequence") as progress:
        table = getattr(aligner, method)(records, progress=progress, **keywords, **more)
    if not shared.quiet:
        print(table.schema.metadata[b"summary"].decode(), file=sys.stderr)
