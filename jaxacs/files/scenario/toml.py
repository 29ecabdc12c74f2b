"""TOML as it is typed and pasted."""

import re
import tomllib
from typing import Any

from jaxacs.core.errors import InputError

MAX_KEY_PARTS = 32
MAX_DOTTED_KEYS = 1000

# An unclosed string runs to the end, so that no text is scanned twice.
_VERBATIM = re.compile(
    r'''("""(?:[^\\"]++|\\.|"(?!""))*+"{0,5}|"(?:[^\\"\n]++|\\.)*+"?|\'\'\'(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+)''',
    re.DOTALL,
)
_DOTTED_KEY = re.compile(r"[\w \t-]*+\.[\w \t.-]*+=")
_FENCE = re.compile(r"\A```\w*|(?<=\n)```(?=\s*+\Z)")
# TOML allows one, but Python's dates do not, so it is read as text.
_LEAP_SECOND = re.compile(r"\b\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:60(?:\.\d++)?(?:[Zz]|[-+]\d\d:\d\d)?")
_PASTED = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff") | {"−": "-"}
)


class Typed(float):
    """A number that remembers the `text` it was read from, and so its digits."""

    text: str


def tidied(text: str) -> str:
    """Without a web page's code fence, and with plain spaces and minus signs outside strings and comments."""
    pieces = _VERBATIM.split(_FENCE.sub("", text))
    pieces[::2] = [_LEAP_SECOND.sub(r'"\g<0>"', piece.translate(_PASTED)) for piece in pieces[::2]]
    return "".join(pieces)


def tables_of(text: str) -> dict[str, Any]:
    _require_short_keys(text)
    try:
        return tomllib.loads(text, parse_float=_typed)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}{_syntax_hint(text, str(error))}") from None


def _typed(text: str) -> Typed:
    number = Typed(text)
    number.text = text
    return number


def _require_short_keys(text: str) -> None:
    """tomllib's time grows with the square of a dotted key's length, and tomlkit's with the square of their number."""
    bare = _VERBATIM.sub(lambda match: "\n" * match[0].count("\n"), text)
    dotted = 0
    for number, line in enumerate(bare.split("\n"), 1):
        if (dotted := dotted + bool(_DOTTED_KEY.match(line))) > MAX_DOTTED_KEYS:
            found = f"found over {MAX_DOTTED_KEYS:,} keys with dots in them, which is the limit"
            raise InputError(f"{found}; put them under [headings]", f"line {number}")
        if any(part.count(".") >= MAX_KEY_PARTS for part in re.split("[=,]", line)):
            found = f"found over {MAX_KEY_PARTS} names or numbers joined by dots or spaces"
            raise InputError(f"{found}; shorten the key, or put commas between the numbers", f"line {number}")


def _syntax_hint(text: str, message: str) -> str:
    match = re.search(r"\(at line (\d+), column \d+\)$", message)
    line = text.split("\n")[int(match[1]) - 1].strip()[:120] if match else ""
    if not line:
        return ""
    hint = 'Text and values with units take straight quotes, as in "10 deg", and decimals take a point'
    return f"\n    {line}\n{hint}"
