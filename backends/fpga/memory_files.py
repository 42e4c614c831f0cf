"""An image as the text files from which FPGA tools fill a memory of 32-bit words."""

import struct


def memory_files(image: bytes) -> dict[str, bytes]:
    """The image in each format, by file suffix."""
    words = [f"{word:08X}" for (word,) in struct.iter_unpack("<I", image)]
    texts = {
        # Without the address, some readers return the wrong contents and no error.
        "mem": ["@0", *words],
        "coe": [
            "memory_initialization_radix = 16;",
            "memory_initialization_vector =",
            ",\n".join(words) + ";",
        ],
        "mif": [
            f"DEPTH = {len(words)};",
            "WIDTH = 32;",
            "ADDRESS_RADIX = HEX;",
            "DATA_RADIX = HEX;",
            "CONTENT",
            "BEGIN",
            *(f"{address:X} : {word};" for address, word in enumerate(words)),
            "END;",
        ],
        "hex": _intel_hex(image),
    }
    return {suffix: "\n".join([*lines, ""]).encode() for suffix, lines in texts.items()}


def _intel_hex(image: bytes) -> list[str]:
    """The usual dialect, which counts addresses in bytes."""
    records = []
    for start in range(0, len(image), 16):
        page, offset = divmod(start, 2**16)
        if page and not offset:
            records.append(_record(4, 0, page.to_bytes(2, "big")))
        records.append(_record(0, offset, image[start : start + 16]))
    return [*records, _record(1, 0, b"")]


def _record(kind: int, offset: int, data: bytes) -> str:
    body = struct.pack(">BHB", len(data), offset, kind) + data
    return f":{body.hex().upper()}{-sum(body) % 256:02X}"
