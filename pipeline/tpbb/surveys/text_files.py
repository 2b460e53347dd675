"""The one place where a user's text file is decoded, whether it is a survey or a study."""

import codecs
import re
import stat
from collections.abc import Sequence
from pathlib import Path

from tpbb.errors import InputError
from tpbb.surveys.cells import normalise

#: This character stands for each byte that isn't UTF-8. A code page can't be told from the file
#: alone, and does no harm in a comment or an unused column. So readers refuse this character only
#: where they need the text.
UNREADABLE = "\ufffd"

#: UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_CODE_PAGES = [f"cp{number}" for number in range(1250, 1258)]
#: Of several code pages that fit equally well, the first is taken.
_CODE_PAGES = [*_WINDOWS_CODE_PAGES, "cp850", "cp932", "cp949", "cp950", "mac_roman", "gb18030"]
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"

#: UTF-16 without a mark is recognised from this many bytes at the start of a file.
_UTF16_SAMPLE_BYTES = 200
#: A code page is recognised from this many bytes, and this many characters of their special lines.
_CODE_PAGE_SAMPLE_BYTES = 2**20
_CODE_PAGE_SAMPLE_CHARACTERS = 2**17
_LINE_BEYOND_ASCII = re.compile(rb"(?m)^.*[\x80-\xff].*$")


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the content of a regular file of at most `limit` bytes, or raise `InputError`."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is not a file")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}") from None


def read_text(path: Path, limit: int, expected: Sequence[str] = ()) -> str:
    """Return the text of a file of at most `limit` bytes, with Unix line ends.

    The file may be in UTF-8, UTF-16 or UTF-32. It may also be in a legacy code page, which is
    recognised by finding the `expected` texts in it. Bytes that can't be decoded become U+FFFD.
    """
    content = read_bytes(path, limit)
    text = content.decode(_unicode_encoding(content), errors="replace")
    if UNREADABLE in text:
        code_page = _guess_code_page(content, expected)
        if code_page:
            text = content.decode(code_page, errors="replace")
    text = text.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)
    if "\0" in text:
        raise InputError(f"{path} is not a text file: it holds NUL bytes")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unicode_encoding(content: bytes) -> str:
    """Name the form of Unicode that a file's first bytes point to. By default it is UTF-8.

    UTF-16 without a byte-order mark shows in its zero bytes, of which each ASCII character has one.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:_UTF16_SAMPLE_BYTES]
    if start.count(0) <= len(start) / 4:
        return "utf-8-sig"
    zeros_come_first = start[0::2].count(0) > start[1::2].count(0)
    return "utf-16-be" if zeros_come_first else "utf-16-le"


def _guess_code_page(content: bytes, expected: Sequence[str]) -> str | None:
    """Return the legacy code page in which a file holds most of the texts that the user typed.

    Only texts beyond ASCII tell code pages apart. The result is None unless some code page finds
    more of those than UTF-8 does.
    """
    wanted = [normalise(text) for text in expected if not text.isascii()]
    if not wanted:
        return None
    lines = _LINE_BEYOND_ASCII.findall(content[:_CODE_PAGE_SAMPLE_BYTES])
    sample = b" ".join(dict.fromkeys(lines))

    def count_wanted_texts(encoding: str) -> int:
        decoded = sample.decode(encoding, errors="replace")
        searched = normalise(decoded[:_CODE_PAGE_SAMPLE_CHARACTERS])
        return sum(text in searched for text in wanted)

    best = max(_CODE_PAGES, key=count_wanted_texts)
    return best if count_wanted_texts(best) > count_wanted_texts("utf-8") else None
