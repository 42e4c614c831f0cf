import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest
from core_bench import SHIPPED, tool
from walshcompile.backends.fpga.export import c_header, main
from walshcompile.backends.fpga.registers import IMAGE_WORDS, REGISTERS, address

PROGRAM = """
#include <stdio.h>
#include "walsh_core.h"
int main(void) {
    uint32_t core[5] = {0}, image[2] = {7, 0x00020003};
    int empty = walsh_core_load(core, image, 2);
    core[2] = 1;
    printf("%d %d %x %x ", empty, walsh_core_load(core, image, 2), core[3], core[4]);
    printf("%u %u ", (image[1] & WALSH_SHAPE_COUNT_MASK) >> WALSH_SHAPE_COUNT_SHIFT,
           (image[1] & WALSH_SHAPE_BINS_MASK) >> WALSH_SHAPE_BINS_SHIFT);
    printf("%x %x %x", WALSH_MAGIC, WALSH_LEVEL_Q_MASK, WALSH_STATUS_REFUSED_MASK);
    return 0;
}
"""


def test_the_default_core_is_written_without_amaranth(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "amaranth", None)
    assert main([str(tmp_path / "core")]) == 0
    assert (tmp_path / "core" / "walsh_core.v").read_bytes() == SHIPPED.read_bytes()
    assert main([str(tmp_path / "larger"), "--terms", "16"]) == 2
    assert "[gateware]" in capsys.readouterr().err
    assert not (tmp_path / "larger").exists()


@pytest.mark.parametrize("option", [("--terms", "0"), ("--rows", "99999")])
def test_an_impossible_size_is_refused(tmp_path, option, capsys):
    assert main([str(tmp_path), *option]) == 2
    assert capsys.readouterr().err.startswith(f"{option[0][2:]}: must be at")


def test_the_shipped_header_is_current():
    assert (files("walshcompile.backends.fpga") / "walsh_core.h").read_text() == c_header()


def test_a_c_program_uses_the_header(tmp_path):
    main([str(tmp_path)])
    (tmp_path / "host.c").write_text(PROGRAM)
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run([tool("gcc"), *strict, "-o", "host", "host.c"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "host"], capture_output=True, text=True, check=True)
    assert printed.stdout == "0 1 1 20003 3 4 4357 ffff0000 8"


def test_the_manual_lists_every_field():
    manual = (Path(__file__).parents[3] / "docs" / "fpga.md").read_text(encoding="utf-8")
    for word in (*IMAGE_WORDS, *REGISTERS):
        place = f"0x{4 * address(word):02X} {REGISTERS[word]} | " if word in REGISTERS else ""
        for field in word.fields.values():
            bits = f"{field.shift + field.width - 1}:" * (field.width > 1) + str(field.shift)
            assert f"| {place}`{word.name}.{field.name}` | {bits} | {field.meaning} |" in manual
