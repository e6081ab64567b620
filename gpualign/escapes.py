"""Keeps users' text from breaking a line or a field, steering a terminal, or leaking a key."""

import re

CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_CREDENTIALS = re.compile(r"(?<=://)(?:[^/@:\s]*:[^@\s]*|[^/@\s]*)@")


def escaped(text: str) -> str:
    """Writes control codes as Python does, so that a tab becomes a backslash and a t."""
    return CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def without_credentials(address: str) -> str:
    """Removes the user name and the password from an address."""
    return _CREDENTIALS.sub("", address, count=1)
