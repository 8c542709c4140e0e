"""Open a price file as text, whatever its encoding or compression, and hold it to the size limit."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TextIO, cast

from keeper.derion.backtest.prices import MAX_ROWS

MAX_BYTES = 4 * 2**30
CHUNK = 2**20
_ENCODINGS = (  # by how the file starts; UTF-32's mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


class Unreadable(Exception):
    """Why a price file cannot be used, and at which row if one is to blame."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.row = row


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    with _open_bytes(path) as stream:
        encoding = _encoding(stream.read(CHUNK))
        stream.seek(0)
        # Digits are the same in every code page, so a wrong guess can spoil a name but never a price.
        with io.TextIOWrapper(stream, encoding, errors="replace") as text:
            yield text


def check_size(text: TextIO, row_ends: str) -> None:
    """Counts the rows' ends, which is a hundred times quicker than reading them."""
    rows = size = 0
    while chunk := text.read(CHUNK):
        ends = sum(map(chunk.count, row_ends))
        if "\0" in chunk or (not ends and len(chunk) == CHUNK):
            raise Unreadable("this is not a text table; save it as CSV")
        rows, size = rows + ends, size + len(chunk)
        _require_within_limits(size, rows)


def _require_within_limits(size: int, rows: int = 0) -> None:
    if size > MAX_BYTES or rows > MAX_ROWS:
        raise Unreadable(
            f"it is past the limit of {MAX_ROWS:,} rows or {MAX_BYTES >> 30} GiB; "
            "use a shorter period or longer candles"
        )


@contextmanager
def _open_bytes(path: Path) -> Iterator[IO[bytes]]:
    try:
        if path.exists() and not path.is_file():
            raise Unreadable("this is a folder or a pipe, not a file")
        _require_within_limits(path.stat().st_size)
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            magic = stream.read(4)
            stream.seek(0)
            if magic.startswith(b"\x1f\x8b"):
                stream = cast("IO[bytes]", stack.enter_context(gzip.open(stream)))
            elif magic == b"PK\x03\x04":
                stream = stack.enter_context(_only_member(stack.enter_context(zipfile.ZipFile(stream))))
            yield stream
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError):
        raise Unreadable("the archive is damaged or cut short") from None
    except OSError as error:
        raise Unreadable(f"cannot read it: {error.strerror}") from None


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX/")]
    if len(members) != 1:
        raise Unreadable("this is a workbook, or an archive of several files; save the prices as one CSV")
    _require_within_limits(members[0].file_size)
    try:
        return archive.open(members[0])
    except RuntimeError:
        raise Unreadable("the archive is encrypted or packed in an unusual way; unpack it first") from None


def _encoding(head: bytes) -> str:
    """Not by statistics: a table has too few letters, and charset-normalizer reads "£3010" as Japanese."""
    for marks, name in _ENCODINGS:
        if head.startswith(marks):
            return name
    if head[:2].count(0) == 1:
        return "utf-16-le" if head[0] else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"
