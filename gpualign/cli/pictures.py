"""The plot commands."""

from collections.abc import Callable, Iterable
from pathlib import PurePath
from typing import Any

from gpualign.cli.flags import OnePairFlags, PictureFlags
from gpualign.cli.show import read_pair
from gpualign.errors import OptionError
from gpualign.formats.output import check_destination
from gpualign.formats.storage.addresses import location_of


def draw(make: Callable[[], Any], flags: PictureFlags, inputs: Iterable[str]) -> None:
    location = location_of(flags.output)
    if (kind := PurePath(location.name).suffix[1:].lower()) not in ("png", "svg", "pdf"):
        raise OptionError(f"{location.name} names no picture. End it in .png, .svg or .pdf.")
    check_destination(location, flags.overwrite, map(location_of, inputs))
    figure = make()
    with location.writing(), location.publishing(flags.overwrite) as file:
        figure.savefig(file, format=kind)


def draw_pair(
    plot: Callable[..., Any],
    query: str,
    target: str | None,
    pair: OnePairFlags,
    picture: PictureFlags,
) -> None:
    def make() -> Any:
        found = read_pair(query, target, pair, {})
        return plot(*found.letters, aligner=found.options, names=found.ids)

    draw(make, picture, filter(None, (query, target)))
