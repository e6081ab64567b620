"""`-h` shows an example and the everyday flags on one screen, and `--help` shows every flag."""

import re
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

# `-h` shows these flags where a command has them. A test keeps each command's list to one screen.
_EVERYDAY = {
    *("output", "report", "mode", "preset", "strand", "min_identity", "max_evalue", "top", "word"),
    *("sites", "method", "representatives", "fractions", "folds", "parts", "sequences", "check"),
    *("reciprocal", "aai", "against", "removed"),
}
_EXAMPLES = {
    "pairs": "pairs.parquet --mode local -o hits.parquet",
    "all-vs-all": "proteins.fasta --min-identity 0.9 -o hits.parquet",
    "search": "queries.fasta targets.fasta --top 5 -o hits.tsv",
    "best-hits": "genomes/ --reciprocal -o hits.tsv --aai aai.tsv",
    "cluster": "proteins.fasta --min-identity 0.9 -o clusters.tsv",
    "split": "proteins.tsv --min-identity 0.3 --folds 5 --parts folds/",
    "purge": "set.fa --against test.fa --min-identity 0.5 -o clean.fa",
    "thresholds": "links.parquet -o thresholds.png",
    "network": "links.parquet -o network.png",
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


class Group(TyperGroup):
    """A group of commands. Typer would show its switches with a type, as if they took a value."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for switch in self.get_params(ctx):
            switch.metavar = ""
        super().format_help(ctx, formatter)


class Command(TyperCommand):
    """A command with a short and a long help."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._is_brief = "--help" not in args
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            # Newer versions of Typer hand on this prefix from Pydantic.
            error.message = error.message.removeprefix("Value error, ")
            raise

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.epilog = f"Example: {ctx.command_path} {_EXAMPLES[str(self.name)]}"
        parameters: list[Any] = self.get_params(ctx)
        flags = [each for each in parameters if each.param_type_name == "option"]
        if not self._is_brief:
            flags[-1].metavar = ""  # This is --help, which Typer would show with a type.
            return super().format_help(ctx, formatter)
        arguments = [(each.name.upper(), each.help) for each in parameters if each not in flags]
        everyday = [
            (f"{', '.join(each.opts[::-1])} {each.metavar}", re.split(r"(?<=\.) ", each.help)[0])
            for each in flags
            if each.required or each.name in _EVERYDAY
        ]
        formatter.write_usage(ctx.command_path, " ".join(["[FLAGS]", *dict(arguments)]))
        formatter.write_text(self.help)
        formatter.write(f"{self.epilog}\n\n")
        formatter.write_dl([*arguments, *everyday, ("--help", "List all the flags, in full.")])
        return None
