import io
import subprocess

import numpy as np
import pytest
from core_bench import tool
from walshcompile.backends.fpga.memory_files import memory_files

# The long one passes 64 KiB, where Intel HEX needs another kind of record.
IMAGES = [np.random.default_rng(0).bytes(size) for size in (52, 2**16 + 12)]


@pytest.fixture(params=IMAGES, ids=len)
def image(request):
    return request.param


def text(image, suffix):
    return memory_files(image)[suffix].decode()


def swapped(image):
    return np.frombuffer(image, "<u4").astype(">u4").tobytes()


def srec_cat(folder, content, source, *target):
    (folder / "input").write_bytes(content)
    command = [tool("srec_cat"), "input", source, "-o", "output", *target]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return (folder / "output").read_bytes()


@pytest.mark.parametrize(
    ("suffix", "option", "order"),
    [("mem", "-vmem", swapped), ("mif", "-mif", bytes), ("hex", "-intel", bytes)],
)
def test_srecord_reads_it_back(tmp_path, image, suffix, option, order):
    assert srec_cat(tmp_path, memory_files(image)[suffix], option, "-binary") == order(image)


def test_bincopy_reads_back_the_verilog_and_intel_files(image):
    bincopy = pytest.importorskip("bincopy")
    verilog, intel = bincopy.BinFile(), bincopy.BinFile()
    verilog.add_verilog_vmem(text(image, "mem"))
    intel.add_ihex(text(image, "hex"))
    assert (verilog.as_binary(), intel.as_binary()) == (swapped(image), image)


def test_intelhex_reads_it_back(image):
    intelhex = pytest.importorskip("intelhex")
    assert intelhex.IntelHex(io.StringIO(text(image, "hex"))).tobinstr(start=0) == image


def test_mif_reads_it_back():
    bits = pytest.importorskip("mif").loads(text(IMAGES[0], "mif"))
    assert bits.shape == (13, 32)
    assert np.packbits(bits, axis=1, bitorder="little").tobytes() == IMAGES[0]


def statements(coe):
    """No outside reader of .coe is known, so it is compared with what two outside writers give."""
    lines = [line for line in coe.lower().splitlines() if not line.startswith(";")]
    return "".join("".join(lines).split())


def test_the_coe_file_is_what_srecord_writes(tmp_path):
    image = IMAGES[0][:28]  # SRecord 1.64 fails on more than 32 bytes in this format
    theirs = srec_cat(tmp_path, swapped(image), "-binary", "-coe", "4").decode()
    assert statements(text(image, "coe")) == statements(theirs)


def test_the_coe_file_is_what_bin2coe_writes():
    theirs = io.BytesIO()
    pytest.importorskip("bin2coe.convert").convert(theirs, IMAGES[0], 32, 13, 0, 16)
    assert statements(text(IMAGES[0], "coe")) == statements(theirs.getvalue().decode())
