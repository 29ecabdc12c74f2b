"""An AEM in XML, read as a stream so that no tree of it is held."""

import re
from xml.parsers import expat

from jaxacs.core.errors import InputError, shown
from jaxacs.files.ephemerides import Entry, Row, Segment, at_line, axes_of, require_room
from jaxacs.files.ephemerides.aem import Block, begin_block, segments_of

_MAX_DEPTH, _MAX_VALUES = 32, 16
_QUATERNION = ("Q1", "Q2", "Q3", "QC")
# As versions 1 and 2 name them.
_ANGLES = (("ROTATION1", "ROTATION2", "ROTATION3"), ("ANGLE_1", "ANGLE_2", "ANGLE_3"))


def read_xml(text: str, epoch: float | None) -> list[Segment]:
    reader = _Reader()
    try:
        # XML allows nothing before its declaration, so blank lines there move behind it, and lines keep their numbers.
        reader.parser.Parse(re.sub(r"\A(\s++)(<\?xml[^>]*+>)", r"\2\1", text), True)
    except expat.ExpatError as error:
        found = f"this is not well-formed XML ({expat.ErrorString(error.code)})"
        raise at_line(error.lineno, f"{found}; correct it, or export it again") from None
    if reader.version is None:
        raise InputError("this XML has no <aem> element; give a CCSDS Attitude Ephemeris Message")
    return segments_of(reader.version, reader.blocks, epoch, named_values=True)


class _Reader:
    def __init__(self) -> None:
        self.version: Entry | None = None
        self.blocks: list[Block] = []
        self.open: list[str] = []
        self.text: list[str] = []
        self.values: dict[str, str] = {}
        self.line = self.count = 0
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    def _refuse_doctype(self, *_: object) -> None:
        raise self._error("an AEM has no DOCTYPE, whose entities could be of any size; remove it")

    def _error(self, message: str) -> InputError:
        return at_line(self.parser.CurrentLineNumber, message)

    def _within(self, name: str) -> bool:
        return "AEM" in self.open and "SEGMENT" in self.open[self.open.index("AEM") :] and name in self.open

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, line = tag.rpartition(":")[2].upper(), self.parser.CurrentLineNumber
        if len(self.open) == _MAX_DEPTH:
            raise self._error(f"its elements are nested more than {_MAX_DEPTH} deep; export it again")
        self.open.append(name)
        self.text.clear()
        if name == "AEM":
            self.version = Entry(line, attributes.get("version", ""))
        elif name == "SEGMENT" and self._within(name):
            begin_block(self.blocks, line)
        elif name == "ATTITUDESTATE":
            self.line, self.values = line, {}
        elif self._within("ATTITUDESTATE"):
            self._check_attributes(name, attributes)

    def _check_attributes(self, name: str, attributes: dict[str, str]) -> None:
        if attributes.get("units", "deg").lower() not in ("deg", "deg/s", "1/s", "s", "n*m*s"):
            raise self._error(f"found the units {shown(attributes['units'])}; an AEM's angles are in deg")
        if "angle" in attributes and name in _ANGLES[0]:
            axis = "XYZ"[axes_of(self.blocks[-1].entry("EULER_ROT_SEQ"), "EULER_ROT_SEQ")[_ANGLES[0].index(name)]]
            if attributes["angle"].upper() != f"{axis}_ANGLE":
                found = f"found {shown(attributes['angle'])} where EULER_ROT_SEQ turns about {axis}"
                raise self._error(f"{found}; make the two agree")

    def _end(self, tag: str) -> None:
        name, value = self.open.pop(), "".join(self.text).strip()
        self.text.clear()
        if name == "ATTITUDESTATE" and self._within("SEGMENT"):
            require_room(self.count + 1, self.line)
            self.count += 1
            self.blocks[-1].rows.append(self._row())
        elif name == "COMMENT" or not value:
            pass
        elif self._within("METADATA"):
            self.blocks[-1].note(name, Entry(self.parser.CurrentLineNumber, value))
        elif self._within("ATTITUDESTATE"):
            # Version 1 gives angles and their rates the same names.
            name += "_RATE" * ("ROTATIONRATES" in self.open)
            if name in self.values or len(self.values) == _MAX_VALUES:
                raise self._error(f"found a <{tag[:40]}> too many in this attitudeState; remove it")
            self.values[name] = value

    def _row(self) -> Row:
        """With its values in the order of the keyword-value notation."""
        kind = self.blocks[-1].entry("ATTITUDE_TYPE").value.upper()
        angles = _ANGLES["ANGLE_1" in self.values]
        names = ("EPOCH", *(_QUATERNION if kind.startswith("QUATERNION") else angles if "EULER" in kind else ()))
        if missing := [name for name in names if name not in self.values]:
            raise at_line(self.line, f"this attitudeState has no {missing[0]}; add it")
        time, *attitude = (self.values.pop(name) for name in names)
        return Row(self.line, time, [*attitude, *(value for _, value in sorted(self.values.items()))])
