"""Streaming SUMO's floating-car data in XML."""

from collections.abc import Iterator
from pathlib import Path
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, Locator

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from omora_gym.support.errors import InputError
from omora_gym.traces.ledger import Ledger
from omora_gym.traces.rows import BLOCK_ROWS, Block
from omora_gym.traces.text import (
    MAX_LINE_CHARS,
    PIECE_CHARS,
    UnrecognisedError,
    open_text,
    quoted,
)

_MAX_DEPTH = 16


class _Handler(ContentHandler):
    def __init__(self, path: Path, parser: Locator, ledger: Ledger) -> None:
        super().__init__()
        self.path, self.parser, self.ledger = path, parser, ledger
        self.rows: list[tuple[int | None, str, str, str, str]] = []
        self.time = ""
        self.depth = 0
        self.chars_since_element = 0

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.parser.getLineNumber()}"

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self.depth += 1
        self.chars_since_element = 0
        if self.depth == 1:
            if name != "fcd-export":
                raise UnrecognisedError(
                    f"{self.path} is XML, but its root is {quoted(name)}, not 'fcd-export'. "
                    "SUMO writes the right file with --fcd-output."
                )
        elif self.depth > _MAX_DEPTH:
            raise InputError(f"{self.place}: nested deeper than the limit of {_MAX_DEPTH}.")
        elif name in ("vehicle", "person"):
            device, x, y = attrs.get("id", ""), attrs.get("x", ""), attrs.get("y", "")
            line = self.parser.getLineNumber()
            self.rows.append((line, device and f"{name} {device}", self.time, x, y))
        elif name == "timestep":
            self.time = attrs.get("time", "")
        else:
            self.ledger.drop("elements that are neither vehicles nor persons", place=self.place)

    def endElement(self, name: str) -> None:
        self.depth -= 1
        if name == "timestep":
            self.time = ""

    def take_block(self) -> Block:
        lines, *columns = zip(*self.rows, strict=True)
        self.rows = []
        return Block(np.array(lines), dict(zip(("id", "time", "x", "y"), columns, strict=True)))


def xml_blocks(path: Path, ledger: Ledger) -> Iterator[Block]:
    """Every vehicle and person of every timestep."""
    parser = create_parser()
    handler = _Handler(path, parser, ledger)
    parser.setContentHandler(handler)
    try:
        with open_text(path) as text:
            while piece := text.read(PIECE_CHARS):
                handler.chars_since_element += len(piece)
                parser.feed(piece.encode(errors="backslashreplace").decode())
                if handler.chars_since_element > MAX_LINE_CHARS:
                    raise InputError(
                        f"{handler.place}: a tag or a text is longer than the limit of "
                        f"{MAX_LINE_CHARS:,} characters."
                    )
                if len(handler.rows) >= BLOCK_ROWS:
                    yield handler.take_block()
        parser.close()
    except DefusedXmlException:
        raise InputError(
            f"{handler.place}: XML entities and external references are refused. "
            "Remove the DOCTYPE; SUMO writes none."
        ) from None
    except SAXParseException as error:
        raise InputError(
            f"{path}, line {error.getLineNumber()}: the XML is damaged or cut off "
            f"({error.getMessage()})."
        ) from None
    if handler.rows:
        yield handler.take_block()
