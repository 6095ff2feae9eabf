"""Text files in any usual encoding, as blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from heatfield.errors import InputError
from heatfield.readers.stations import limits
from heatfield.readers.stations.options import Options
from heatfield.readers.stations.sources import Source

BLOCK = 8 * 2**20
HEAD_LINES = 120
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_JAPANESE = "\u2103\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e"


class Text:
    """A file is taken as UTF-8 until a byte says otherwise, which may be far into it."""

    def __init__(self, source: Source, options: Options) -> None:
        self.source, self.options = source, options
        self.codec = _marked_codec(source.start) or options.encoding or _unmarked_utf16(source.start)
        self.legacy: str | None = None
        with self._open() as stream:
            lines = [self._line(stream) for _ in range(HEAD_LINES)]
        self.head = self._repair("".join(lines)).split("\n")[: sum(map(bool, lines))]

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        errors = "surrogateescape" if self.codec in (None, "utf-8-sig") else "strict"
        try:
            with self.source.open() as raw:
                yield io.TextIOWrapper(raw, self.codec or "utf-8", errors)
        except UnicodeError:
            raise InputError(
                f"{self.source} is not {self.codec} text throughout. Check that it is whole, or set encoding."
            ) from None

    def _line(self, stream: TextIO) -> str:
        line = stream.readline(limits.MAX_LINE)
        if len(line) == limits.MAX_LINE:
            raise InputError(
                f"{self.source} is no table: it has a line of over {limits.MAX_LINE:,} characters."
            )
        return line

    def blocks(self, skip: int = 0) -> Iterator[str]:
        """The text after the first `skip` lines. No block ends inside a line or a quoted cell."""
        size = 0
        with self._open() as stream:
            for _ in range(skip):
                self._line(stream)
            while block := stream.read(BLOCK):
                block += self._line(stream)
                if '"' in block and block.count('"') % 2:
                    for _ in range(HEAD_LINES):
                        block += (line := self._line(stream))
                        if line.count('"') % 2:
                            break
                if (size := size + len(block)) > limits.MAX_BYTES:
                    raise InputError(
                        f"{self.source} unpacks to over {limits.MAX_BYTES / 1e9:g} GB. Split it."
                    )
                yield self._repair(block)

    def _repair(self, text: str) -> str:
        """Decode again the bytes that were not UTF-8."""
        if text.isascii() or not (self.legacy or _STRAY.search(text)):
            return text
        raw = text.encode("utf-8", "surrogateescape")
        if self.legacy is None:
            strays = len(_STRAY.findall(text))
            if len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * strays and not _is_shift_jis(raw):
                return _STRAY.sub(
                    lambda stray: bytes([ord(stray[0]) & 255]).decode("cp1252", "replace"), text
                )
            self.legacy = "cp932" if _is_shift_jis(raw) else "cp1252"
            if self.legacy == "cp1252" and re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
                self.options.note(
                    "{example} is read as Windows-1252, which garbles some of its text. Set encoding, such "
                    'as "cp1251" or "gbk".',
                    example=str(self.source),
                )
        return raw.decode(self.legacy, "replace")


def _marked_codec(start: bytes) -> str | None:
    return next((codec for mark, codec in _MARKS if start.startswith(mark)), None)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_shift_jis(raw: bytes) -> bool:
    """An accented Western letter may decode too, but as a lone kanji inside a Latin word."""
    text = raw.decode("cp932", "replace")
    foreign = len(re.findall(r"[^\x00-\x7f]", text))
    words = re.findall(rf"[{_JAPANESE}]{{2,}}|(?<![A-Za-z])[{_JAPANESE}](?![A-Za-z])", text)
    kana = re.findall(r"[\uff66-\uff9f]{2,}", text) if words else []
    # Other scripts' code pages decode mostly to rare kanji, whose first byte is past 0x98.
    common = sum(letter.encode("cp932")[0] <= 0x98 for word in words for letter in word)
    return common > foreign / 5 and sum(map(len, words + kana)) > foreign / 2 and text.count("\ufffd") <= 1
