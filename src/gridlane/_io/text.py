"""Finding a user's file, and decoding it however it was saved."""

import codecs
import os
import re
import stat
from contextvars import ContextVar
from pathlib import Path

from gridlane._errors import InputError, quoted, suggestion
from gridlane._io.examples import examples

PathLike = str | os.PathLike[str]

#: Set by the command line, whose outputs must never replace a file that it has read.
files_read: ContextVar[set[Path] | None] = ContextVar("files_read", default=None)

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    {
        **{chr(zero + n): str(n) for zero in (0x660, 0x6F0, 0xFF10) for n in range(10)},
        **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
        **dict.fromkeys("\u200b\u200e\u200f\u061c\u202a\u202b\u202c\ufeff"),
        "\u066b": ".",  # the Arabic decimal separator
        "\u2212": "-",
        "\uff0e": ".",
        "\uff0d": "-",
    }
)
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_NUMBER = re.compile(NUMBER)


def as_path(source: object) -> Path:
    """The argument as a path, with ``~`` expanded."""
    if isinstance(source, str | os.PathLike):
        text = os.fsdecode(source)
        if text and "\0" not in text:
            return Path(os.path.expanduser(text))
    raise InputError(f"expected the path of a file, not {quoted(source)}.")


def locate(source: PathLike, kind: str | None = None) -> Path:
    """The file at `source`, or else the shipped example of that name in ``data/<kind>``."""
    path = as_path(source)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    shipped = examples(kind) if kind else {}
    if example := shipped.get(str(path).lower().replace("_", "-")) or shipped.get(str(path)):
        return example.file
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder, not a file.")
    if shipped and not path.suffix and len(path.parts) == 1:
        raise InputError(f"{path}: no such file or shipped example. {suggestion(path, shipped)}")
    raise InputError(f"{path}: no such file.")


def note_input(path: Path) -> None:
    """Protect from the command line's outputs a file that is not opened by `read_bytes`."""
    if (seen := files_read.get()) is not None:
        seen.add(path)


def read_bytes(path: Path, *, limit: int) -> bytes:
    """The whole file, unless it has more than `limit` bytes."""
    note_input(path)
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            if status.st_size <= limit:
                if stat.S_ISREG(status.st_mode):
                    return file.read()
                data = bytearray()  # a pipe tells no size
                while len(data) <= limit and (block := file.read(2**20)):
                    data += block
                if len(data) <= limit:
                    return bytes(data)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    raise InputError(f"{path}: the file is larger than the limit of {limit / 2**20:,.0f} MiB.")


def wide_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or UTF-16 that shows by its zero bytes."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:512]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 32:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes, where: object, *, encoding: str | None = None) -> str:
    """Text with ``\\n`` line ends and no end-of-file marks; errors name `where`.

    What is not marked and not UTF-8 is taken as Windows-1252, or failing that Latin-1. Digits and
    keywords are the same in every code page, so a wrong guess can spoil only names.
    """
    if declared := wide_encoding(data) or encoding:
        try:
            text = data.decode(declared)
        except LookupError:
            raise InputError(f"{where}: unknown encoding {quoted(declared)}.") from None
        except UnicodeError as error:
            place = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
            raise InputError(f"{where}: the text{place} is not valid {declared}.") from None
    else:
        text = _decode_unmarked(data)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{where}, line {line}: binary data where text was expected.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode_unmarked(data: bytes) -> str:
    for name in ("utf-8", "cp1252"):
        try:
            return data.decode(name)
        except UnicodeDecodeError:
            pass
    return data.decode("latin-1")


def read_text(path: Path, *, limit: int, encoding: str | None = None) -> str:
    """`read_bytes`, then `decode`."""
    return decode(read_bytes(path, limit=limit), path, encoding=encoding)


def plain_digits(text: str) -> str:
    """Persian, Arabic and full-width digits, typographic minus signs and odd spaces as ASCII."""
    return text if text.isascii() else _NOT_ASCII.sub(lambda run: run[0].translate(_PLAIN), text)


def parse_number(text: str, *, decimal_comma: bool = False) -> float | None:
    """The number that `text` spells (``1.5``, ``1.0D+02``, ``۱۲``), or None; never NaN."""
    text = plain_digits(text).strip()
    if decimal_comma:
        text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        return None
    return float(text.replace("D", "e").replace("d", "e"))
