"""`-h` shows an example and the flags that most people need, and `--help` shows them all."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

_EVERYDAY = {
    *("output", "format", "overwrite", "report", "mode", "preset", "matrix", "gap_open"),
    *("gap_extend", "strand", "min_identity", "top", "threads", "word", "sites", "help"),
    *("method", "representatives", "fractions", "folds", "label_column", "parts"),
}
_DOZEN = 12
_EXAMPLES = {
    "pairs": "pairs.parquet --mode local -o hits.parquet",
    "all-vs-all": "proteins.fasta --min-identity 0.9 -o hits.parquet",
    "search": "queries.fasta targets.fasta --top 5 -o hits.tsv",
    "cluster": "proteins.fasta --min-identity 0.9 -o clusters.tsv --representatives kept.fasta",
    "split": "proteins.tsv --min-identity 0.3 --folds 5 --label-column label --parts folds/",
    "show": "HEAGAWGHEE PAWHEAE --mode local",
    "find": "primers.fasta genome.fasta --max-distance 2 --strand both",
    "score": "ACGTTGCA ACG-TGCA",
    "convert": "hits.parquet -o hits.sam --sequences proteins.fasta",
    "status": "hits/",
    "devices": "--check",
    "dot": "first.fasta second.fasta --path -o dot.png",
    "path": "HEAGAWGHEE PAWHEAE -o path.svg",
    "identities": "nearest.parquet -o identities.png",
    "clusters": "clusters.parquet -o sizes.png",
    "heatmap": "hits.parquet -o heatmap.png",
}


def _without_types_of_switches(parameters: Iterable[Any]) -> None:
    for each in parameters:
        if getattr(each, "is_flag", False):
            each.metavar = ""


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _without_types_of_switches(self.get_params(ctx))
        super().format_help(ctx, formatter)


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._is_brief = "--help" not in args
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _without_types_of_switches(parameters := self.get_params(ctx))
        flags: list[Any] = [each for each in parameters if each.param_type_name == "option"]
        self.epilog = f"Example: {ctx.command_path} {_EXAMPLES[str(self.name)]}"
        if self._is_brief and len(flags) > _DOZEN:
            self.epilog += f"\n\n--help lists all {len(flags)} flags."
            for each in flags:
                each.hidden = not (each.required or each.name in _EVERYDAY)
                each.rich_help_panel = None
        super().format_help(ctx, formatter)
