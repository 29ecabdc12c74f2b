"""The lines of a CCSDS Orbit Data Message (CCSDS 502.0-B). XML is given as the lines that KVN would have."""

import re
from collections.abc import Sequence

from jaxacs.core.errors import shown
from jaxacs.files.ephemerides import Entry, at_line, numbered_lines
from jaxacs.files.ephemerides.xml import XmlReader

_STATE = {"EPOCH": "", **dict.fromkeys("XYZ", "km"), **dict.fromkeys(("X_DOT", "Y_DOT", "Z_DOT"), "km/s")}
_VERSION = re.compile(r"CCSDS_([A-Z]{3})_VERS\s*=", re.I)
_MARKERS = {"METADATA": "META", "COVARIANCEMATRIX": "COVARIANCE"}


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*+<", text))


def statements(text: str) -> list[Entry]:
    """Without the comments."""
    lines = _Translator(text).lines if is_xml(text) else (Entry(*one) for one in numbered_lines(text))
    return [line for line in lines if line.value[:7].upper() != "COMMENT"]


def assignment(statement: Entry) -> tuple[str, Entry]:
    """The keyword in capitals, and its value. A line that assigns nothing has no keyword."""
    key, equals, value = statement.value.partition("=")
    return (key.strip().upper(), Entry(statement.line, value.strip())) if equals else ("", statement)


def message_kinds(lines: Sequence[Entry]) -> list[str]:
    """Of the messages that begin among them, such as OEM."""
    return [match[1].upper() for line in lines if (match := _VERSION.match(line.value))]


def require_one_of(key: str, entry: Entry, *choices: str) -> str:
    if entry.value.upper() not in choices:
        raise at_line(entry.line, f"{key} {shown(entry.value)} is not supported; export it as {' or '.join(choices)}")
    return entry.value.upper()


class _Translator(XmlReader):
    def __init__(self, text: str) -> None:
        super().__init__()
        self.lines: list[Entry] = []
        self._state: dict[str, str] | None = None
        self._units = ""
        self.read(text)

    def _say(self, line: str) -> None:
        self.lines.append(Entry(self.line, line))

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._units = attributes.get("units", "")
        if re.fullmatch("[AO][EMPC]M", name):
            self._say(f"CCSDS_{name}_VERS = {attributes.get('version', '')}")
        elif name in _MARKERS:
            self._say(f"{_MARKERS[name]}_START")
        elif name == "STATEVECTOR":
            self._state = {}

    def end(self, name: str, value: str) -> None:
        if name in _MARKERS:
            self._say(f"{_MARKERS[name]}_STOP")
        elif self._state is None:
            if value:
                self._say(f"{name} = {value}" + (f" [{self._units}]" if self._units else ""))
        elif name == "STATEVECTOR":
            self._say(" ".join(self._state.get(key, "") for key in _STATE))
            self._state = None
        elif name in _STATE:
            if self._units.lower() not in ("", _STATE[name]):
                raise self.error(f"found {shown(self._units)}; give {name} in {_STATE[name]}")
            self._state[name] = value
