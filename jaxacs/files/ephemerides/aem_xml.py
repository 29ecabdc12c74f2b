"""An AEM in XML."""

from jaxacs.core.errors import InputError, shown
from jaxacs.files.ephemerides import Entry, EphemerisRow, EphemerisSegment, at_line, axes_of, require_room
from jaxacs.files.ephemerides.aem import WrittenSegment, begin_block, segments_of
from jaxacs.files.ephemerides.xml import XmlReader

_MAX_VALUES = 16
_QUATERNION = ("Q1", "Q2", "Q3", "QC")
# As versions 1 and 2 name them.
_ANGLES = (("ROTATION1", "ROTATION2", "ROTATION3"), ("ANGLE_1", "ANGLE_2", "ANGLE_3"))


def read_xml(text: str, epoch: float | None) -> list[EphemerisSegment]:
    reader = _Reader()
    reader.read(text)
    if reader.version is None:
        raise InputError("this XML has no <aem> element; give a CCSDS Attitude Ephemeris Message")
    return segments_of(reader.version, reader.blocks, epoch, named_values=True)


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self.version: Entry | None = None
        self.blocks: list[WrittenSegment] = []
        self.values: dict[str, str] = {}
        self.state_line = self.count = 0

    def _within(self, name: str) -> bool:
        return "AEM" in self.open and "SEGMENT" in self.open[self.open.index("AEM") :] and name in self.open

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "AEM":
            self.version = Entry(self.line, attributes.get("version", ""))
        elif name == "SEGMENT" and self._within(name):
            begin_block(self.blocks, self.line)
        elif name == "ATTITUDESTATE":
            self.state_line, self.values = self.line, {}
        elif self._within("ATTITUDESTATE"):
            self._check_attributes(name, attributes)

    def _check_attributes(self, name: str, attributes: dict[str, str]) -> None:
        if attributes.get("units", "deg").lower() not in ("deg", "deg/s", "1/s", "s", "n*m*s"):
            raise self.error(f"found the units {shown(attributes['units'])}; an AEM's angles are in deg")
        if "angle" in attributes and name in _ANGLES[0]:
            axis = "XYZ"[axes_of(self.blocks[-1].entry("EULER_ROT_SEQ"), "EULER_ROT_SEQ")[_ANGLES[0].index(name)]]
            if attributes["angle"].upper() != f"{axis}_ANGLE":
                found = f"found {shown(attributes['angle'])} where EULER_ROT_SEQ turns about {axis}"
                raise self.error(f"{found}; make the two agree")

    def end(self, name: str, value: str) -> None:
        if name == "ATTITUDESTATE" and self._within("SEGMENT"):
            require_room(self.count + 1, self.state_line)
            self.count += 1
            self.blocks[-1].rows.append(self._row())
        elif name == "COMMENT" or not value:
            pass
        elif self._within("METADATA"):
            self.blocks[-1].note(name, Entry(self.line, value))
        elif self._within("ATTITUDESTATE"):
            # Version 1 gives angles and their rates the same names.
            name = f"{name}_RATE" if "ROTATIONRATES" in self.open else name
            if name in self.values or len(self.values) == _MAX_VALUES:
                raise self.error(f"found a <{name[:40]}> too many in this attitudeState; remove it")
            self.values[name] = value

    def _row(self) -> EphemerisRow:
        """With its values in the order of the keyword-value notation."""
        kind = self.blocks[-1].entry("ATTITUDE_TYPE").value.upper()
        angles = _ANGLES["ANGLE_1" in self.values]
        names = ("EPOCH", *(_QUATERNION if kind.startswith("QUATERNION") else angles if "EULER" in kind else ()))
        if missing := [name for name in names if name not in self.values]:
            raise at_line(self.state_line, f"this attitudeState has no {missing[0]}; add it")
        time, *attitude = (self.values.pop(name) for name in names)
        return EphemerisRow(self.state_line, time, [*attitude, *(value for _, value in sorted(self.values.items()))])
