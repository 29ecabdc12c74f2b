"""Reading a CCSDS message in XML as a stream, so that no tree of it is held."""

import abc
import re
from xml.parsers import expat

from jaxacs.core.errors import InputError
from jaxacs.files.ephemerides import at_line

_MAX_DEPTH = 32


class XmlReader(abc.ABC):
    """It is told of each element by its name in capitals, with no namespace. `open` has those around it."""

    def __init__(self) -> None:
        self.open, self._text = list[str](), list[str]()
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._text.append, self._refuse_doctype

    @abc.abstractmethod
    def start(self, name: str, attributes: dict[str, str]) -> None: ...

    @abc.abstractmethod
    def end(self, name: str, value: str) -> None: ...

    def read(self, text: str) -> None:
        try:
            # XML allows nothing before its declaration, so blank lines there move behind it, and keep their numbers.
            self._parser.Parse(re.sub(r"\A(\s++)(<\?xml[^>]*+>)", r"\2\1", text), True)
        except expat.ExpatError as error:
            found = f"this is not well-formed XML ({expat.ErrorString(error.code)})"
            raise at_line(error.lineno, f"{found}; correct it, or export it again") from None

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    def error(self, message: str) -> InputError:
        return at_line(self.line, message)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self.open) == _MAX_DEPTH:
            raise self.error(f"its elements are nested more than {_MAX_DEPTH} deep; export it again")
        self.open.append(tag.rpartition(":")[2].upper())
        self._text.clear()
        self.start(self.open[-1], attributes)

    def _end(self, _: str) -> None:
        value = "".join(self._text).strip()
        self._text.clear()
        self.end(self.open.pop(), value)

    def _refuse_doctype(self, *_: object) -> None:
        raise self.error("it has a DOCTYPE, whose entities could be of any size; remove it")
