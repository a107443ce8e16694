"""Read R's files through rdata, parsing and decoding each distinct string of a vector only once.

rdata builds an object for every cell of text, which takes minutes for a wide table. Should a release lack the private
methods that are overridden here, the file is still read, at rdata's own pace.
"""

import bz2
import gzip
import lzma
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import rdata
from rdata.parser._xdr import ParserXDR

_UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ\x00": lzma.decompress}
_STRING_HEADER = struct.Struct(">ii")  # flags, and the length or -1 for NA
_TYPE_BITS = 0xFFF  # the type, and whether it has a class, attributes or a tag
_STRING = rdata.parser.RObjectType.CHAR


class _Parser(ParserXDR):
    def __init__(self, content: bytes) -> None:
        super().__init__(content, expand_altrep=True, altrep_constructor_dict=rdata.parser.DEFAULT_ALTREP_MAP)  # type: ignore[arg-type,unused-ignore]
        self._content = content

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[Any]:
        content = self._content
        header_at = _STRING_HEADER.unpack_from
        plain_string = _STRING.value
        last_header = len(content) - 8
        length = self.parse_int()
        position = self.file.tell()
        strings: dict[bytes, Any] = {}
        items = []
        for _ in range(length):
            flags, size = header_at(content, position) if position <= last_header else (0, 0)
            key = b""
            if flags & _TYPE_BITS == plain_string:
                key = content[position : position + (8 + size if size > 0 else 8)]
            item = strings.get(key)
            if item is None:
                self.file.seek(position)
                item = self.parse_R_object(reference_list, bytecode_rep_list)
                position = self.file.tell()
                if key:
                    strings[key] = item
            else:
                position += len(key)
            items.append(item)
        self.file.seek(position)
        return items


class _Converter(rdata.conversion.SimpleConverter):
    def __init__(self, classes: Mapping[Any, Any], encoding: str) -> None:
        super().__init__(classes, default_encoding=encoding)
        self._strings: dict[int, Any] = {}  # by the id of a parsed string, which lives as long as the parsed file

    def _convert_next(self, data: Any) -> Any:
        key = id(data)
        if key in self._strings:
            return self._strings[key]
        value = super()._convert_next(data)
        if isinstance(data, rdata.parser.RObject) and data.info.type is _STRING:
            self._strings[key] = value
        return value


def _parsed(path: Path) -> Any:
    content = path.read_bytes()
    for magic, unpack in _UNPACKERS.items():
        if content.startswith(magic):
            content = unpack(content)
            break
    for magic in (b"X\n", b"RDX2\nX\n", b"RDX3\nX\n"):  # R's default, binary format
        if content.startswith(magic):
            parser = _Parser(content[len(magic) :])
            parsed = parser.parse_all()
            parser.check_complete()
            return parsed
    return rdata.parser.parse_file(path)


def read_objects(path: Path, classes: Mapping[Any, Any], encoding: str) -> Any:
    """The file's objects. `classes` has a constructor for each of R's classes."""
    return _Converter(classes, encoding).convert(_parsed(path))
