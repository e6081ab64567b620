"""Users' text stays text: it cannot break a line or a field, or steer a terminal."""

import re

CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f]")


def escaped(text: str) -> str:
    r"""With control codes written as in Python: \t, \n, \x1b."""
    return CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)
