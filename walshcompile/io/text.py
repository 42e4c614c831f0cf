"""Reading a text file however its editor, spreadsheet or instrument saved it."""

import codecs
import stat
from pathlib import Path

from ..errors import InputError, located

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGE = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}
_NOT_TEXT = {
    b"PK\x03\x04": ("a workbook or a zip archive", "Unpack it, or save the sheet as CSV"),
    b"\xd0\xcf\x11\xe0": ("an Office document", "Save it as text (for a table, as CSV)"),
    b"\x1f\x8b": ("a gzip archive", "Unpack it"),
    b"{\\rtf": ("rich text", "Save it as plain text"),
    b"%PDF": ("a PDF document", "Give the data as text (for a table, as CSV)"),
    b"MATLAB ": ("a MATLAB file", "In MATLAB, export the columns as CSV with writetable"),
    b"\x89HDF": (
        "an HDF5 file",
        "Export it as CSV, on the instrument or with h5py and numpy.savetxt",
    ),
    b"TDSm": ("a LabVIEW TDMS file", "Export the channels as CSV"),
    b"\x93NUMPY": ("a NumPy array", "Only a trace can be one. Write it with numpy.savetxt"),
}
_OWN_FORMATS = (".wfm", ".isf", ".trc", ".bin", ".psdata", ".dlog", ".sal")  # of oscilloscopes


def read_text(path: Path, limit: int) -> str:
    """The text of a regular file of at most `limit` bytes, with every line ending in \\n."""
    content = read_bytes(path, limit)
    with located(source=str(path)):
        return decode_file(content, path.suffix)


def decode_file(content: bytes, suffix: str) -> str:
    """As `decode`, where the file's ending can help to name what is not text."""
    if suffix.lower() in _OWN_FORMATS and b"\0" in content and not _wide_encoding(content):
        raise InputError("is in an oscilloscope's own format. On the instrument, save it as CSV.")
    if suffix.lower() == ".npz":
        raise InputError("is an archive of NumPy arrays. Save the one array with numpy.save.")
    return decode(content)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    with located(source=str(path)):
        try:
            status = path.stat()
            # Opening a pipe or a device could wait, or read, for ever.
            if not stat.S_ISREG(status.st_mode):
                kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not a regular file"
                raise InputError(f"is {kind}. Name a file.")
            if status.st_size > limit:
                raise InputError(f"is larger than {limit / 2**20:g} MiB. Use a smaller file.")
            with path.open("rb") as file:
                return file.read(status.st_size)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError("no such file. Check the name and the folder.") from None
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror or error}).") from None
        except ValueError:  # a null character, or one that the file system cannot encode
            raise InputError("is not a possible file name. Check it.") from None


def decode(content: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a Windows code page.

    A code page is read as the Western one. Another can only garble characters outside ASCII, and
    a garbled unit or name is refused where it is used.
    """
    for start, (kind, remedy) in _NOT_TEXT.items():
        # A remark may also start with "MATLAB".
        if content.startswith(start) and (start != b"MATLAB " or b"MAT-file" in content[:32]):
            raise InputError(f"is {kind}, not plain text. {remedy}.")
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"is damaged or cut-off {encoding.upper()}. Save it again.") from None
        # Byte by byte, since a file edited in two programs can hold both encodings.
        text = content.decode(errors="surrogateescape").translate(_CODE_PAGE)
    # Joined files keep their inner marks, and old programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        raise InputError("holds null bytes, so it is damaged or not text. Save it as UTF-8 text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_code_page(content: bytes) -> bool:
    """Whether `decode` has to guess what some of its letters are."""
    return not _wide_encoding(content) and content.decode(errors="ignore").encode() != content


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zeros beside each Latin letter."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None
