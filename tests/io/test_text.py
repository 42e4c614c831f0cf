import codecs
import os

import pytest

from walshcompile.errors import InputError
from walshcompile.io.text import read_text

TEXT = "duration (µs),phase (°)\n1.5,90\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_every_encoding_and_newline_gives_the_same_text(tmp_path, mark, encoding, newline):
    (tmp_path / "a").write_bytes(mark + TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


def test_a_file_edited_in_two_encodings_keeps_both_parts(tmp_path):
    (tmp_path / "a").write_bytes("π ".encode() + "µ".encode("cp1252"))
    assert read_text(tmp_path / "a", 10) == "π µ"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04rest", "workbook"),
        (b"1,2\n3\0\0\0", "null bytes"),
        ("abc".encode("utf-16")[:-1], "cut-off UTF-16"),
        (b"1" * 101, "larger than"),
    ],
)
def test_what_is_not_text_is_refused_by_name(tmp_path, content, cause):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"a.csv: .*{cause}"):
        read_text(tmp_path / "a.csv", 100)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "no such file"), (".", "a folder"), ("a\0b", "possible")]
)
def test_what_is_not_a_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, 100)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting_for_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        read_text(tmp_path / "pipe", 100)
