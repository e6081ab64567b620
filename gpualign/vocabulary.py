"""The words that options take, shared by the command line and the Python interface."""

import re
from collections.abc import Sequence
from typing import Literal, get_args

Columns = str | Sequence[str]  # The name of a column, or those of several that count together.
Mode = Literal["global", "local", "semiglobal", "infix", "extend"]
FreeEnd = Literal["query-start", "query-end", "target-start", "target-end"]
PresetName = Literal["blastp", "blastn", "emboss", "edit"]
AlphabetName = Literal["auto", "dna", "protein", "text"]
Strand = Literal["plus", "both"]
AdjacentGaps = Literal["separate", "forbidden", "merged"]
Ties = Literal["left", "right", "highroad", "lowroad"]
Identity = Literal["aligned", "full", "shorter", "ungapped"]
Ambiguity = Literal["literal", "query", "both", "never"]
Screening = Literal["auto", "on", "off"]
EvalueModel = Literal["adjusted", "masked", "plain"]
RankBy = Literal["score", "identity"]
Report = Literal["alignment", "score"]
CoverageOf = Literal["query", "target", "both", "shorter"]
BackendName = Literal["auto", "cuda", "cpu", "numpy"]
PairFormat = Literal[
    "parquet",
    "tsv",
    "csv",
    "blast6",
    "paf",
    "sam",
    "pair",
    "fasta",
    "a3m",
    "matrix",
    "phylip",
    "abc",
    "graphml",
]
OutputFormat = Literal[PairFormat, "arrow", "clstr", "uc", "mmseqs"]
Method = Literal["greedy", "components"]
Order = Literal["length", "abundance", "input"]
PathStyle = Literal["edges", "pairs"]


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


_SWITCHES = (
    "aligned both-orders evalue include-self keep-ties no-drop no-self overwrite path plain-ids "
    "positives reciprocal sites skip-invalid translate"
)
_CHOICES = {
    "adjacent-gaps": AdjacentGaps,
    "alphabet": AlphabetName,
    "ambiguity": Ambiguity,
    "backend": BackendName,
    "coverage-of": CoverageOf,
    "evalue-model": EvalueModel,
    "format": OutputFormat,
    "identity": Identity,
    "method": Method,
    "mode": Mode,
    "order": Order,
    "preset": PresetName,
    "rank-by": RankBy,
    "report": Report,
    "screen": Screening,
    "strand": Strand,
}
# A flag with the word after it. What stands in quotes is a user's text, or a command.
_FLAG = re.compile(
    r"`[^`]*`|(?<!\w)'[^']*'|(?<!\S)--([a-z]+(?:-[a-z]+)*)(?![\w=/-]|\.\w)"
    r"(?: ('[^']*'|\w+(?:[./-]\w+)?))?"
)


def with_keywords(message: str) -> str:
    """Rewords a message for Python. Messages are written with the command line's flags."""

    def keyword(found: re.Match[str]) -> str:
        flag, word = found.groups()
        if flag is None:
            return found[0]
        name = flag.replace("-", "_")
        is_remedy = message.endswith(("pass ", "add "), 0, found.start())
        if flag in _SWITCHES.split():
            name += "=True"
        elif word and re.fullmatch(r"\d+([.e]-?\d+)?", word):
            return f"{name}={word}"
        elif word and (is_remedy or word in get_args(_CHOICES.get(flag))):
            return '{}="{}"'.format(name, word.strip("'"))
        return f"{name} {word}" if word else name

    return _FLAG.sub(keyword, message)
