"""The keywords that each job takes, for type checkers, editors and `help()` alike."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import wraps
from typing import Any, Never, Required, TypedDict, TypeVar, cast, get_type_hints

from gpualign import vocabulary as words
from gpualign.errors import OptionError
from gpualign.formats.inputs import PathLike, Source
from gpualign.graphs.settings import Clustering, Splitting
from gpualign.options import Request

Function = TypeVar("Function", bound=Callable[..., Any])


class _Common(TypedDict, total=False):
    """Every job takes these.

    Args:
        screen: Whether to skip the pairs that provably cannot pass. None leaves it to the aligner.
    """

    skip_invalid: bool
    evalue_model: words.EvalueModel | None
    screen: words.Screening | bool | None


class _Filters(_Common, total=False):
    min_score: float | None
    max_distance: float | None
    min_identity: float | None
    min_coverage: float | None
    coverage_of: words.CoverageOf
    max_evalue: float | None


class _Columns(TypedDict, total=False):
    report: words.Report
    aligned: bool
    positives: bool
    plain_ids: bool


class _Ranking(TypedDict, total=False):
    rank_by: words.RankBy
    keep_ties: bool


class PurgeKeywords(_Filters, total=False):
    group_by: words.Columns | None


class PairsKeywords(_Filters, _Columns, total=False):
    evalue: bool
    top: int | None
    per_pair: int


class AllVsAllKeywords(PairsKeywords, PurgeKeywords, _Ranking, total=False):
    include_self: bool
    both_orders: bool


class SearchKeywords(PairsKeywords, PurgeKeywords, _Ranking, total=False):
    no_self: bool
    sites: bool
    iterations: int | None
    inclusion_evalue: float | None


class FindKeywords(_Common, _Columns, total=False):
    max_distance: Required[int]
    sites: bool


class BestHitsKeywords(_Filters, _Columns, _Ranking, total=False):
    evalue: bool
    reciprocal: bool
    genome_column: words.Columns | None


class ClusterKeywords(PurgeKeywords, total=False):
    method: words.Method
    order: words.Order | None
    abundance_column: words.Columns | None
    clusters: Source | None
    links: Source | None


class SplitKeywords(PurgeKeywords, total=False):
    fractions: str | Mapping[str, float] | None
    folds: int | None
    label_column: words.Columns | None
    together: words.Columns | None
    tolerance: float
    no_drop: bool
    seed: int
    links: Source | None


class OutputKeywords(TypedDict, total=False):
    """These are the further outputs that some jobs have.

    Args:
        aai: For `best_hits`, a file for the average identity of each two genomes.
        removed: For `purge`, a file that lists the records left out.
        representatives: For `cluster`, a file for the representatives' records.
        parts: For `split`, a folder that gets a file of records for each part.
    """

    aai: PathLike | None
    removed: PathLike | None
    representatives: PathLike | None
    parts: PathLike | None


# A keyword has its default, and its entry under `Args`, in the class that it goes to.
_OWNERS = Request, Clustering, Splitting
_DEFAULTS = {field.name: field.default for owner in _OWNERS for field in fields(owner)}
_ENTRIES = {
    name: entry
    for owner in (*_OWNERS, _Common, OutputKeywords)
    for entry, name in re.findall(r"(\n {4}(\w+): .*(?:\n {8}.*)*)", inspect.getdoc(owner) or "")
}


def takes(keywords: Any) -> Callable[[Function], Function]:
    """Spells out a method's `**keywords` in its signature and its `Args`, and refuses all others.

    Type checkers and editors read the same class from the method's `Unpack`.
    """
    spelled = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=hint)
        if name in keywords.__required_keys__
        else inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS.get(name), annotation=hint
        )
        for name, hint in get_type_hints(keywords).items()
    ]
    entries = "".join(_ENTRIES.get(each.name, "") for each in spelled)

    def decorate(method: Function) -> Function:
        *own, rest = (signature := inspect.signature(method)).parameters.values()
        known = {each.name for each in (*own[1:], *spelled)}

        @wraps(method)
        def checked(*arguments: Any, **given: Any) -> Any:
            if unknown := given.keys() - known:
                raise OptionError(
                    f"{min(unknown)!r} is not one of {', '.join(sorted(known))}. Options for how "
                    "to align go to Aligner(), and the names of columns to read()."
                )
            return method(*arguments, **given)

        parameters = [*own, *spelled, rest.replace(annotation=Never)]
        vars(checked)["__signature__"] = signature.replace(parameters=parameters)
        before, example, after = (inspect.getdoc(method) or "").partition("\n\nExample:")
        checked.__doc__ = before + entries + example + after
        return cast(Function, checked)

    return decorate
