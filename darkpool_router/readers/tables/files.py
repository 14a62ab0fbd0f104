"""Open a file by what it holds, unpack it within the limits, and read its text as UTF-8 lines."""

import codecs
import gzip
import lzma
import re
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np
import pyarrow as pa

from darkpool_router import limits
from darkpool_router.readers.tables.table import Origin, listed

ZIP_MAGIC = b"PK\x03\x04"
# What the unpacking libraries raise for a cut, corrupt or encrypted archive.
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], IO[bytes] | gzip.GzipFile]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"\xfd7zXZ\x00": lzma.LZMAFile,
    # Zstandard may open with a frame to skip, as pzstd writes it.
    rb"\x28\xb5\x2f\xfd|[P-_]\*M\x18": lambda file: pa.CompressedInputStream(file, "zstd"),
    b"BZh[1-9]1AY&SY": lambda file: pa.CompressedInputStream(file, "bz2"),
}
NOT_DATA = (".", "readme", "license")
# A small file may pack as tightly as it likes.
_RATIO_APPLIES_FROM = 64 * 2**20
_CHUNK_BYTES = 2**20
_NOT_TEXT = "not a text file in UTF-8, UTF-16 or Windows-1252; save it as UTF-8"
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}


class PackedFile:
    """A file whose unpacked bytes can be read any number of times."""

    def __init__(self, path: Path, origin: Origin) -> None:
        self.path = path
        self.origin = origin
        with self._reading():
            status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise origin.error("cannot read it: not a regular file")
        self.size = status.st_size
        if self.size > limits.MAX_FILE_BYTES:
            raise origin.past_limit("the file's size", limits.MAX_FILE_BYTES, "bytes")

    def head(self, size: int) -> bytes:
        """Return the first `size` unpacked bytes."""
        with self._open() as stream:
            return stream.read(size)

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yield the unpacked bytes, `size` at a time."""
        total = 0
        with self._open() as stream:
            while chunk := stream.read(size):
                total += len(chunk)
                self._check_unpacked(total)
                yield chunk

    def _check_unpacked(self, total: int) -> None:
        if total > limits.MAX_UNPACKED_BYTES:
            raise self.origin.past_limit("the unpacked size", limits.MAX_UNPACKED_BYTES, "bytes")
        if total > max(_RATIO_APPLIES_FROM, limits.MAX_PACKING_RATIO * self.size):
            raise self.origin.past_limit(
                "the unpacked size", limits.MAX_PACKING_RATIO, "times the file's size"
            )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (*DAMAGE, UnicodeDecodeError, pa.ArrowInvalid) as error:
            cause = getattr(error, "strerror", None) or f"damaged or encrypted ({error})"
            raise self.origin.error(f"cannot read it: {cause}") from None

    @contextmanager
    def _open(self) -> Iterator[IO[bytes] | gzip.GzipFile]:
        with self._reading(), self.path.open("rb") as file:
            magic = file.read(16)
            member = self._member(file) if magic.startswith(ZIP_MAGIC) else None
            file.seek(0)
            unpack = next((_UNPACKERS[key] for key in _UNPACKERS if re.match(key, magic)), None)
            with member or (unpack(file) if unpack else file) as stream:
                yield stream

    def _member(self, file: IO[bytes]) -> IO[bytes] | None:
        """Open a zip archive's one data file. A workbook is an archive too, and stays whole."""
        archive = zipfile.ZipFile(file)
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return None
        members = [
            member
            for member in archive.infolist()
            if not member.filename.endswith("/")
            and not PurePosixPath(member.filename).name.lower().startswith(NOT_DATA)
        ]
        if len(members) != 1:
            names = listed(member.filename for member in members) or "none"
            raise self.origin.error(f"a zip archive must hold one data file; this holds {names}")
        self._check_unpacked(members[0].file_size)
        return archive.open(members[0])


def check_text(file: PackedFile) -> int:
    """Return a bound on the number of lines, or refuse a file that is past a limit.

    This pass comes before any memory is spent on the rows.
    """
    lines = unfinished = 0
    for chunk in _plain_chunks(file):
        # No chunk is longer than the limit, so only a line that spans chunks can be.
        first, last = chunk.find(b"\n"), chunk.rfind(b"\n")
        if unfinished + (len(chunk) if first < 0 else first) > limits.MAX_LINE_BYTES:
            raise file.origin.past_limit(
                "the line's length", limits.MAX_LINE_BYTES, "bytes", lines + 1
            )
        unfinished = unfinished + len(chunk) if last < 0 else len(chunk) - last - 1
        lines += count_lines(chunk)
        if lines > limits.MAX_ROWS:
            raise file.origin.past_limit("the number of lines", limits.MAX_ROWS, "lines")
    return lines + 1


def blocks(file: PackedFile) -> Iterator[bytes]:
    """Yield the text in blocks that end with a line feed, outside quotation marks."""
    rest = b""
    for chunk in _plain_chunks(file):
        text = rest + chunk
        end = _last_row_end(text)
        rest = text[end:]
        if end:
            yield _as_utf8(text[:end], file.origin)
    if rest:
        yield _as_utf8(rest.removesuffix(b"\n") + b"\n", file.origin)


def count_lines(text: bytes) -> int:
    """Return the number of line feeds in `text`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def _last_row_end(text: bytes) -> int:
    end = text.rfind(b"\n") + 1
    if b'"' not in text:
        return end
    earlier, marks = end, text.count(b'"', 0, end)
    while marks % 2 and earlier:
        start = text.rfind(b"\n", 0, earlier - 1) + 1
        marks -= text.count(b'"', start, earlier)
        earlier = start
    return earlier or end


def _plain_chunks(file: PackedFile) -> Iterator[bytes]:
    """Yield the text with line feeds as its only line ending."""
    held = b""
    for chunk in _narrow_chunks(file):
        text, held = held + chunk, b""
        if b"\r" in text:
            if text.endswith(b"\r"):
                text, held = text[:-1], b"\r"
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\x01" in text:  # a FIX engine's store has no line endings between its messages
            text = text.replace(b"\x018=FIX", b"\x01\n8=FIX")
        for start in range(0, len(text), limits.MAX_LINE_BYTES):
            yield text[start : start + limits.MAX_LINE_BYTES]


def _narrow_chunks(file: PackedFile) -> Iterator[bytes]:
    """Yield the bytes of the file, with UTF-16 and UTF-32 turned into UTF-8."""
    encoding = _wide_encoding(file.head(4))
    if encoding is None:
        yield from file.chunks(_CHUNK_BYTES)
        return
    try:
        for text in codecs.iterdecode(file.chunks(_CHUNK_BYTES), encoding):
            yield text.encode()
    except UnicodeError:
        raise file.origin.error(_NOT_TEXT) from None


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.count(0) != 2:
        return None
    return "utf-16-le" if head[1::2] == b"\0\0" else "utf-16-be" if head[::2] == b"\0\0" else None


def _as_utf8(block: bytes, origin: Origin) -> bytes:
    if block.isascii():
        return block
    try:
        text = block.decode()
    except UnicodeDecodeError:
        origin.note("the text is not UTF-8, so it was read as Windows-1252")
        text = block.decode(errors="surrogateescape").translate(_WINDOWS_1252)
        if "\ufffd" in text:  # a byte that Windows-1252 does not define
            raise origin.error(_NOT_TEXT) from None
    return text.replace("\ufeff", "").encode()
