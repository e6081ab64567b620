"""The words that options take, shared by the command line and the Python interface."""

from typing import Any, Literal, get_args

from gpualign.errors import OptionError

Mode = Literal["global", "local", "semiglobal", "infix"]
FreeEnd = Literal["query-start", "query-end", "target-start", "target-end"]
PresetName = Literal["blastp", "blastn", "emboss", "edit"]
AlphabetName = Literal["auto", "dna", "protein", "text"]
Strand = Literal["plus", "both"]
AdjacentGaps = Literal["separate", "forbidden", "merged"]
Ties = Literal["left", "right", "highroad", "lowroad"]
Identity = Literal["aligned", "full", "shorter", "ungapped"]
Report = Literal["alignment", "score"]
CoverageOf = Literal["query", "target", "both"]
BackendName = Literal["auto", "cuda", "cpu", "numpy"]
OutputFormat = Literal[
    "parquet", "tsv", "csv", "blast6", "paf", "sam", "pair", "fasta", "matrix", "phylip", "abc"
]
PathStyle = Literal["edges", "pairs"]


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_choice(flag: str, value: object, choices: Any) -> None:
    if value not in get_args(choices):
        raise OptionError(f"{flag} is {value!r}. Choose from {', '.join(get_args(choices))}.")
