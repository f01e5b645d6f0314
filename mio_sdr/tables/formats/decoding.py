"""From bytes to lines of text."""

import codecs
import re
import unicodedata

from mio_sdr.errors import InputError
from mio_sdr.tables.input_file import Source

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = re.compile(
    "[‘“„«¿¡\xa0]{0,2}[À-ÿŠšŽžŒœ€£¥¢§©®™°µ±²³¹¼½¾‰ºª·•…‘’“”„«»´¿¡–—\xa0\xad]{1,2}[’”»…\xa0]{0,2}"
)
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def read_lines(content: bytes, source: Source) -> list[str]:
    text = _decode(content, source)
    if len(_CONTROL.findall(text[:2000])) > 20:
        raise InputError(f"{source.name} is not a text file. Save it as CSV, xlsx or Parquet.")
    # Joined files have byte-order marks inside; old exports pad with NUL and end with Ctrl-Z.
    for invisible in "\ufeff\u200b\0\x1a":
        text = text.replace(invisible, "")
    text = unicodedata.normalize("NFC", text)
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode(content: bytes, source: Source) -> str:
    marked = (name for mark, name in _MARKS.items() if content.startswith(mark))
    encoding = source.hints.encoding or next(marked, None) or _unmarked_utf_16(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. Give --encoding a name such as cp1252, cp1251 or gbk."
        ) from None
    except UnicodeError:
        if encoding:
            raise InputError(
                f"{source.name} is not valid {encoding}. If it is not cut off, name its encoding "
                "with --encoding."
            ) from None
    return _decode_western(content, source)


def _unmarked_utf_16(content: bytes) -> str | None:
    """In UTF-16 every other byte of a digit or a separator is zero."""
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_western(content: bytes, source: Source) -> str:
    """Windows-1252, also as stray bytes within UTF-8.

    Western text has its accents singly or in pairs. Other code pages give longer runs, and nothing
    in the file tells which of them it is.
    """

    def to_utf_8(run: re.Match[bytes]) -> bytes:
        if "\ufffd" not in run[0].decode(errors="replace"):
            return run[0]
        letters = run[0].decode("cp1252", errors="replace")
        if not _WESTERN.fullmatch(letters):
            row = content.count(b"\n", 0, run.start()) + 1
            raise InputError(
                f"{source.name} is not UTF-8 text (see row {row}). Name its encoding, as in "
                "--encoding cp1251, gbk, shift_jis or cp1252, or save it as UTF-8."
            )
        return letters.encode()

    text = re.sub(rb"[\x80-\xff]+", to_utf_8, content).decode()
    source.notes.append("Read as Windows-1252, not UTF-8. If names look wrong, use --encoding.")
    return text
