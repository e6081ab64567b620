"""The options of a job, as two frozen objects that are checked once, when they are made."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from itertools import dropwhile
from typing import Any

from gpualign import vocabulary as words
from gpualign.checks import check_choice, column_names, finite, listed, one_or_several, whole_number
from gpualign.errors import OptionError, warn
from gpualign.scoring.alphabets import DNA, guess_alphabet
from gpualign.scoring.resolve import resolve
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.scoring.settings import (
    Settings,
    gaps_of_proteins,
    has_six_frames,
    known_alphabet,
    set_field,
)
from gpualign.vocabulary import flag_of

# The alphabet is guessed from this much of each input, however the input is cut into chunks. A few
# dozen letters would do, and the rest is for sets that begin with odd records.
SAMPLE_RECORDS, SAMPLE_LETTERS = 100, 10_000
# Version 0.2 stored the model `masked` as "adjusted". Today's `adjusted` has this beside its name.
ADJUSTMENT_KEY, _ADJUSTMENT = "adjustment", 2
_INCLUSION = 0.002
_FILTERS = ("min_score", "max_distance", "min_identity", "min_coverage", "max_evalue")


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    """How to align a pair, and which back end and how much of the machine to use."""

    evalue: bool = False
    evalue_model: words.EvalueModel | None = None
    backend: words.BackendName = "auto"
    threads: int | None = None
    gpus: str | Iterable[int] | None = None
    memory: int | str | None = None
    max_cells: float = 10**13
    screen: words.Screening | bool = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("--evalue-model", self.evalue_model or "adjusted", words.EvalueModel)
        check_choice("--backend", self.backend, words.BackendName)
        if isinstance(self.screen, bool):
            set_field(self, "screen", "on" if self.screen else "off")
        check_choice("--screen", self.screen, words.Screening)
        if self.threads is not None:
            set_field(self, "threads", whole_number("--threads", self.threads, 1))
        if self.gpus is not None:
            set_field(self, "gpus", _device_numbers(self.gpus))
            if self.backend in ("cpu", "numpy"):
                raise OptionError(f"--backend {self.backend} uses no GPU. Drop it, or --gpus.")
        if self.memory is not None:
            set_field(self, "memory", _bytes(self.memory))
        if finite("--max-cells", self.max_cells) < 1:
            raise OptionError(f"--max-cells is {self.max_cells}. Give 1 or more.")
        if known_alphabet(self):
            scheme_for(self)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def scheme_for(options: Options, *sides: Iterable[bytes]) -> Scheme:
    """Returns the scheme of a job. Each input's first sequences tell what the options do not."""
    samples = (b"".join([letters[:SAMPLE_LETTERS] for letters in each]) for each in sides)
    alphabet, translate = known_alphabet(options), options.translate
    if alphabet is None:
        alphabet = guess_alphabet(b"".join(samples))
    elif translate and len(sides) == 2:
        queries, targets = (each and guess_alphabet(each) for each in samples)
        translate = "targets" if targets is DNA and queries is not DNA else translate
    elif translate and not sides and not has_six_frames(options) and gaps_of_proteins(options):
        translate = "targets"  # Until the letters tell otherwise, only that can be meant.
    # Kept on the options, since even hashing a matrix takes longer than aligning a short pair.
    schemes: dict[object, Scheme] = vars(options).setdefault("_schemes", {})
    if (key := (alphabet.name, translate)) not in schemes:
        given = Settings(**{each.name: getattr(options, each.name) for each in fields(Settings)})
        schemes[key] = resolve(replace(given, translate=translate), alphabet)
    return schemes[key]


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which rows and columns of the result are wanted.

    Args:
        report: `alignment`, or `score` for the scores alone, which is faster.
        top: Keep only each query's so many best targets.
        min_score: Keep only the pairs with at least this score.
        max_distance: Keep only the pairs within this distance, under the preset `edit` or `costs`.
        min_identity: Keep only the pairs with at least this identity, such as 0.9.
        min_coverage: Keep only the pairs that align at least this share of `coverage_of`.
        coverage_of: The `query`, the `target`, `both`, or the `shorter` of the two.
        evalue: Whether to add the E-value and the bit score of each local alignment.
        max_evalue: Keep only the pairs with at most this E-value.
        aligned: Whether to add the two aligned sequences, with their gaps.
        skip_invalid: Whether to warn of a bad record and go on, instead of stopping.
        include_self: Whether to align each sequence with itself too.
        plain_ids: Whether the ids are plain strings, without dictionary encoding.
        positives: Whether to count the pairs of letters that score above 0.
        sites: Whether to keep only the best of the rows that overlap, in a text of `find` or in a
            query of `search`.
        rank_by: Whether the best targets are those of the highest `score` or `identity`.
        keep_ties: Whether to keep the targets that tie with the last one kept.
        group_by: Compare only the sequences that agree in this column, or in these.
        both_orders: Whether each sequence is a query against all the others.
        no_self: Whether to leave out the pairs whose two ids are equal.
        evalue_model: `adjusted`, `masked` or `plain`. None leaves it to the aligner.
        per_pair: The most local alignments to give of each pair.
        genome_column: The column, or the columns, that tell a table's genomes apart.
        reciprocal: Whether to keep only the pairs that are each other's best hit.
        iterations: Search at most so many times, each time with a profile of the last hits.
        inclusion_evalue: A hit goes into the next profile up to this E-value, by default 0.002.
    """

    report: words.Report = "alignment"
    top: int | None = None
    min_score: float | None = None
    max_distance: float | None = None
    min_identity: float | None = None
    min_coverage: float | None = None
    coverage_of: words.CoverageOf = "query"
    evalue: bool = False
    max_evalue: float | None = None
    aligned: bool = False
    skip_invalid: bool = False
    include_self: bool = False
    plain_ids: bool = False
    positives: bool = False
    sites: bool = False
    rank_by: words.RankBy = "score"
    keep_ties: bool = False
    group_by: words.Columns | None = None
    both_orders: bool = False
    no_self: bool = False
    evalue_model: words.EvalueModel | None = None  # In a job, None stands for adjusted.
    per_pair: int = 1
    genome_column: words.Columns | None = None
    reciprocal: bool = False
    iterations: int | None = None
    inclusion_evalue: float | None = None

    def __post_init__(self) -> None:
        check_choice("--report", self.report, words.Report)
        check_choice("--coverage-of", self.coverage_of, words.CoverageOf)
        for name in ("aligned", "positives"):
            if getattr(self, name) and self.report == "score":
                raise OptionError(f"--{name} needs the alignments. Drop it, or --report score.")
        check_choice("--evalue-model", self.evalue_model or "adjusted", words.EvalueModel)
        set_field(self, "per_pair", whole_number("--per-pair", self.per_pair, 1))
        for name in ("group_by", "genome_column"):
            set_field(self, name, one_or_several(flag_of(name), getattr(self, name)))
        check_choice("--rank-by", self.rank_by, words.RankBy)
        if self.top is None and (self.keep_ties or self.rank_by != "score"):
            flag = "--keep-ties" if self.keep_ties else "--rank-by"
            raise OptionError(f"{flag} is for --top. Add that, or drop it.")
        if self.top is not None:
            set_field(self, "top", whole_number("--top", self.top, 1))
        if self.iterations is not None:
            set_field(self, "iterations", whole_number("--iterations", self.iterations, 1))
        elif self.inclusion_evalue is not None:
            raise OptionError("--inclusion-evalue is for --iterations. Add that, or drop it.")
        for name in (*_FILTERS, "inclusion_evalue"):
            if getattr(self, name) is None:
                continue
            flag = flag_of(name)
            value = finite(flag, getattr(self, name))
            if name in ("min_identity", "min_coverage") and not 0 <= value <= 1:
                raise OptionError(f"{flag} is {value:g}. Give a share from 0 to 1, such as 0.9.")
            if name.startswith(("max", "inclusion")) and value < 0:
                raise OptionError(f"{flag} is {value:g}. Give 0 or more.")
            set_field(self, name, value)

    def under(self, options: Options) -> "Request":
        """Returns the request with the E-values that the options ask for, if the two agree."""
        if self.per_pair > 1 and options.mode != "local":
            raise OptionError("--per-pair gives further local alignments. Add --mode local.")
        evalue = options.evalue or self.evalue or self.max_evalue is not None
        evalue = evalue or self.iterations is not None
        return replace(self, evalue=evalue, evalue_model=self.evalue_model or options.evalue_model)

    def record(self) -> dict[str, Any]:
        """Returns the request as results and manifests store it.

        A field that came after the first release is stored only if it is set, so that a job which
        does not use it is described as it always was.
        """
        model = (self.evalue_model or "adjusted") if self.adjusts_evalues else None
        values = vars(self) | {"evalue_model": model}
        del values["include_self"]
        return {k: v for k, v in values.items() if k not in _LATER or v != _LATER[k]}

    def beside_record(self) -> dict[str, Any]:
        """Returns what is stored beside `record`, to tell what its names stood for."""
        is_adjusted = self.record().get("evalue_model") == "adjusted"
        return {ADJUSTMENT_KEY: _ADJUSTMENT} if is_adjusted else {}

    @staticmethod
    def stored(record: dict[str, Any]) -> "Request":
        """Reads the request in a result's record."""
        return Request(**record["request"] | {"evalue_model": stored_evalue_model(record)})

    def going_on_from(self, record: dict[str, Any], name: str, remedy: str) -> "Request":
        """Returns the request of a job that builds on stored rows, which `record` describes.

        A command line that had the adjusted E-values of version 0.2 goes on with those.
        """
        if self.evalue_model not in (None, "adjusted") or not has_former_adjustment(record):
            return self
        warn(
            f"{name} has the E-values that version 0.2 called adjusted, so this run uses "
            "--evalue-model masked, which can lose relatives that are rich in repeats. "
            f"For today's E-values, {remedy}."
        )
        return replace(self, evalue_model="masked")

    @property
    def adjusts_evalues(self) -> bool:
        return self.evalue and self.evalue_model != "plain"

    @property
    def inclusion(self) -> float:
        return _INCLUSION if self.inclusion_evalue is None else self.inclusion_evalue

    @property
    def wants_paths(self) -> bool:
        return self.report == "alignment" or self.chooses_by_paths or self.per_pair > 1

    @property
    def chooses_by_paths(self) -> bool:
        return self.filters_paths or self.rank_by == "identity"

    @property
    def drops_by_score(self) -> bool:
        """Whether some rows can be dropped before they have a path."""
        has_floor = any(e is not None for e in (self.min_score, self.max_distance, self.max_evalue))
        return has_floor or (self.top is not None and not self.chooses_by_paths)

    @property
    def filters(self) -> dict[str, float]:
        """The filters that are set, by name."""
        return {name: value for name in _FILTERS if (value := getattr(self, name)) is not None}

    @property
    def group_columns(self) -> tuple[str, ...]:
        return () if self.group_by is None else column_names("--group-by", self.group_by)

    @property
    def covered_sides(self) -> list[str]:
        """The sides whose coverage `--min-coverage` is about."""
        return ["query", "target"] if self.coverage_of == "both" else [self.coverage_of]

    @property
    def filters_paths(self) -> bool:
        return self.min_identity is not None or self.min_coverage is not None

    def require_filter(self) -> None:
        if not self.filters:
            raise OptionError(
                "Nothing says which sequences are linked. "
                "Give a filter, such as --min-identity 0.9."
            )

    def cutoff(self, scheme: Scheme) -> int:
        """Returns the lowest scaled score that passes, or NO_SCORE if any does."""
        if self.max_distance is not None and not scheme.is_distance:
            raise OptionError(
                "--max-distance needs --preset edit or --costs. Otherwise use --min-score."
            )
        floors = [self.min_score, None if self.max_distance is None else -self.max_distance]
        scaled = [_least_reaching(x, scheme.scale) for x in floors if x is not None]
        return min(max(*scaled, NO_SCORE + 1), -NO_SCORE) if scaled else NO_SCORE


# These fields came after the first release. Each has its default here.
_LATER = {
    each.name: each.default
    for each in dropwhile(lambda each: each.name != "include_self", fields(Request))
}


def stored_evalue_model(record: dict[str, Any]) -> words.EvalueModel | None:
    """Returns today's name for the E-values of a result's record, or of a manifest's flags."""
    request = record.get("request", record)
    implied = "plain" if request["evalue"] else None
    return "masked" if has_former_adjustment(record) else request.get("evalue_model", implied)


def has_former_adjustment(record: dict[str, Any]) -> bool:
    """Says whether such a record has the E-values that version 0.2 called adjusted."""
    model = record.get("request", record).get("evalue_model")
    return model == "adjusted" and ADJUSTMENT_KEY not in record


def has_unbounded_identity(scheme: Scheme, request: Request) -> bool:
    """Says whether a row's identity may be that of just a few aligned letters."""
    free = set(scheme.free_ends)
    may_overlap = free >= {"query-start", "target-end"} or free >= {"target-start", "query-end"}
    is_bounded = request.min_coverage or (request.min_score or 0) > 0
    is_bounded = is_bounded or request.max_evalue is not None
    is_of_part = scheme.settings["identity"] in ("aligned", "ungapped")
    return (scheme.ends_anywhere or may_overlap) and is_of_part and not is_bounded


def _least_reaching(floor: float, scale: int) -> int:
    """Returns the lowest scaled score that is at least `floor`, as a result's column has it."""
    least = math.ceil(Fraction(str(floor)) * scale)
    return least - ((least - 1) / scale == floor and scale > 1)  # Its column is then rounded up.


def _device_numbers(gpus: object) -> tuple[int, ...]:
    items = [gpus] if isinstance(gpus, int) else listed("--gpus", gpus)
    if not items or not all(str(item).isdecimal() for item in items):
        raise OptionError(f"--gpus is {gpus!r}. Give device numbers, such as 0,1.")
    return tuple(dict.fromkeys(map(int, items)))


def _bytes(memory: object) -> int:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmgt]?)i?b?", str(memory).strip().lower())
    size = int(float(found[1]) * 1024 ** " kmgt".index(found[2] or " ")) if found else 0
    if size < 2**20:
        raise OptionError(f"--memory is {memory!r}. Give a size of 1M or more, such as 500M or 8G.")
    return size
