"""A quicker parser of R's binary format, for files with columns of text.

It extends a class that rdata does not publish. So `r_objects` uses it only with the versions that it is known to fit,
and takes rdata's public parser with any other.
"""

from __future__ import annotations

import struct
from typing import Any

from rdata.parser import RObject, RObjectType
from rdata.parser._xdr import ParserXDR


def parse(data: memoryview, compact: dict[bytes, Any]) -> Any:
    """What `rdata.parser.parse_data` gives, from the bytes that follow the name of the format."""
    parser = _Parser(data, expand_altrep=True, altrep_constructor_dict=compact)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


class _Parser(ParserXDR):
    """R stores each cell of a text column as an object. This builds one a distinct text, and decodes flags once."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._texts: dict[bytes, RObject] = {}
        self._text_flags: dict[bytes, Any] = {}

    def parse_int(self) -> int:
        (value,) = struct.unpack(">i", self.file.read(4))
        return value

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        start = self.file.tell()
        head = self.file.read(8)  # for a text: its flags, which end with its type, and its length
        length = int.from_bytes(head[4:], "big", signed=True)
        if info_int is None and length >= 0 and (info := self._text_flags.get(head[:4])):
            key = head + self.file.read(length)
            if key not in self._texts:
                self._texts[key] = RObject(info, key[8:], None)
            return self._texts[key]
        self.file.seek(start)
        parsed = super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        if info_int is None and parsed.info.type is RObjectType.CHAR and not parsed.info.attributes:
            self._text_flags[head[:4]] = parsed.info
        return parsed
