"""Imports the libraries of the extra `formats`, or says how to install them."""

from importlib import import_module
from types import ModuleType

from gpualign.errors import InputError


def library(name: str, source: str, format: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"{source} is {format}, which needs the extra `formats`. "
            "In gpualign's folder, run: pip install '.[formats]'"
        ) from None
