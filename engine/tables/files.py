"""Bytes: from the disk, out of archives, and into text."""

import codecs
import gzip
import io
import re
import stat
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from engine.errors import refuse
from engine.tables import limits
from engine.tables.code_pages import code_page, page_name

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(
    rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']((?:iso|windows|cp|latin|shift|euc|gb|big)[\w-]{1,12})["']""", re.I
)
_UNPACKING_ERRORS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, NotImplementedError, ValueError)
_EXPORT = "Export the data as CSV, Excel, JSON or XML"
_NOT_TEXT = {
    rb"%PDF": "a PDF document",
    rb"(?s)GRIB...[\x01\x02]": "a GRIB weather model file",
    rb"CDF[\x01\x02\x05]|\x89HDF": "a NetCDF or HDF file",
    rb"SQLite format": "an SQLite database",
    rb"PAR1\x15": "a Parquet file",
    rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ": "an archive of another kind than zip or gzip",
}


def read_bytes(path: str | Path) -> bytes:
    path = Path(path)
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise refuse("This is a folder, not a file", "Name a file inside it", path)
        limits.check(status.st_size, limits.MAX_BYTES, "bytes", str(path))
        with path.open("rb") as stream:
            data = stream.read(status.st_size + 1 if stat.S_ISREG(status.st_mode) else limits.MAX_BYTES + 1)
    except FileNotFoundError:
        raise refuse("There is no such file", "Check the path", path) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise refuse(f"The file cannot be read: {reason}", "Check the path and its permissions", path) from None
    limits.check(len(data), limits.MAX_BYTES, "bytes", str(path))
    return data


def decode(data: bytes, name: str, notes: list[str] | None = None, zone: str = "") -> str:
    """The text, with `\\n` for every line ending. A guess at the encoding, helped by `zone`, is added to `notes`."""
    for mark, what in _NOT_TEXT.items():
        if re.match(mark, data):
            raise refuse(f"This is {what}", _EXPORT, name)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError):
        if encoding not in (None, "utf-8"):
            raise refuse(f"The file is marked as {encoding} but is not", "Save it again as UTF-8", name) from None
        text, page = _not_unicode(data, zone)
        if notes is not None:
            notes.append(f"The text is not UTF-8 and was read as {page}. If names look wrong, save it as UTF-8.")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:  # padding after a cell
        text = re.sub('(?<!\x00)\x00{1,200}(?=[",;\t\r\n])', "", text)
    if re.search("[\x00-\x08]", text[:4096]) or "\x00" in text:
        raise refuse("This is not a text file", _EXPORT, name)
    # Byte-order marks also stand in the middle of files that were joined.
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _not_unicode(data: bytes, zone: str) -> tuple[str, str]:
    """The text and its code page. An edit may have left only a few bytes of Windows-1252 in a file of UTF-8."""
    text = data.decode("utf-8", errors="surrogateescape")
    stray = "[\udc80-\udcff]"
    words = re.findall("[^\x00-\x7f]+", text[:100_000]) or re.findall("[^\x00-\x7f]+", text)
    broken = sum(len(word) for word in words if re.search(stray, word))
    if 2 * broken > sum(map(len, words)):
        page = code_page(data, zone)
        return data.decode(page, errors="replace"), page_name(page)
    mended = {0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)}
    return text.translate(mended), page_name("cp1252")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = _DECLARED.match(head)
    return declared[1].decode() if declared else None


def unpack(data: bytes, name: str) -> list[tuple[str, bytes]]:
    """The files of a zip or gzip archive by name, or else the file itself. A workbook stays whole."""
    limits.check(len(data), limits.MAX_BYTES, "bytes", name)
    if data.startswith(b"\x1f\x8b"):
        try:
            inner = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MAX_BYTES + 1)
        except _UNPACKING_ERRORS:
            raise refuse("The gzip archive is damaged or cut short", "Download it again", name) from None
        limits.check(len(inner), limits.MAX_BYTES, "bytes when unpacked", name)
        return [("", inner)]
    if not is_zip(data) or is_workbook(data):
        return [("", data)]
    members = unzip(data, name)
    if "mimetype" in members:
        raise refuse("OpenDocument files are not read", "Save the sheet as .xlsx or CSV", name)
    files = [(n, members[n]) for n in sorted(members) if not PurePosixPath(n).name.startswith(".") and members[n]]
    if not files:
        raise refuse("The archive holds no file", "Download it again", name)
    if len(files) > 1 and any(is_zip(content) for _, content in files):
        raise refuse("The archive holds several workbooks or archives", "Unpack it and name one file", name)
    return files


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_workbook(data: bytes) -> bool:
    if not is_zip(data):
        return data.startswith(b"\xd0\xcf\x11\xe0")
    try:
        return "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    except _UNPACKING_ERRORS:
        return False


def unzip(data: bytes, name: str) -> dict[str, bytes]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        entries = archive.infolist()
        limits.check(len(entries), limits.MAX_MEMBERS, "files in an archive", name)
        limits.check(sum(e.file_size for e in entries), limits.MAX_UNPACKED_BYTES, "bytes when unpacked", name)
        if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
            raise refuse("The archive uses an unusual compression", "Unpack it and name the file inside", name)
        # A bounded read fails its checksum where an entry understates its size.
        return {e.filename: archive.open(e).read(e.file_size + 1) for e in entries if not e.is_dir()}
    except _UNPACKING_ERRORS:
        raise refuse(
            "The workbook or archive is damaged, cut short or locked", "Download or save it again, unlocked", name
        ) from None
