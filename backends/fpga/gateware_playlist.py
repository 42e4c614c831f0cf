"""The parts of the core that play circuits: the play list, and the frame that turns each row."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, signed

from .gateware_sources import LEVEL_BITS, Source, layout_of, register
from .registers import FRAME, FRAME_UNIT, SPAN

_LARGEST = 2 ** (LEVEL_BITS - 1) - 1


class ListWalker(Source):
    """Names one `address` in the table after another, with its `frame`, from up to `size` plays."""

    def __init__(self, loader: Any, advance: Any, size: int) -> None:
        super().__init__(loader, advance, size, 2)
        self.address = register(loader.library_rows.shape(), "address")
        self.valid, self.last = register(1, "walking"), register(1, "list_ends")
        self.frame = register(32, "frame")

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        loader, bits = self.loader, max((self.loader.rows - 1).bit_length(), 1)
        # A play passes from the memories to `coming` and on to the registers below, one step each
        # time that the play before it ends. `ends` is known a row ahead, which keeps paths short.
        ends, wraps, step = register(1, "ends"), register(1, "wraps"), Signal()
        later = register(range(self.size + 1), "later")
        position, span = Mux(wraps, loader.count, later), loader.read(SPAN)
        m.d.comb += step.eq(self.advance & ends)
        columns = {
            "spans": (loader.got_first, Cat(span.first[:bits], (span.last - span.first)[:bits])),
            "frames": (loader.got_second, loader.word),
        }
        coming = {}
        for name, (strobe, value) in columns.items():
            stored = self.block_ram(m, name, strobe, value, position, step)
            coming[name] = register(len(value), f"coming_{name}")
            with m.If(step):
                m.d.sync += coming[name].eq(stored)
        first, more = coming["spans"][:bits], coming["spans"][bits:]
        filled, finals = register(3, "filled"), register(2, "finals")
        left, frame = register(bits, "rows_left"), register(32, "own_frame")
        address = register(self.address.shape(), "own_address")
        with m.If(step):
            m.d.sync += [
                later.eq(position - 1),
                wraps.eq(position == 1),
                filled.eq(Cat(1, filled)),
                finals.eq(Cat(wraps, finals)),
                address.eq(loader.library_rows - first),
                left.eq(more),
                ends.eq(~filled[1] | (more == 0)),
                frame.eq(coming["frames"]),
            ]
        with m.Elif(self.advance):
            m.d.sync += [address.eq(address - 1), left.eq(left - 1), ends.eq(left == 1)]
        with m.If(self.advance):
            m.d.sync += [
                self.address.eq(address),
                self.valid.eq(filled[2]),
                self.last.eq(ends & finals[1]),
                self.frame.eq(Mux(loader.is_list, frame, FRAME_UNIT)),
            ]
        with m.If(loader.clear):
            m.d.sync += [filled.eq(0), wraps.eq(1), ends.eq(1), self.valid.eq(0)]
        return m


class Rotator(Source):
    """Multiplies the levels of a `table`'s rows by its walker's frame, to the nearest code."""

    def __init__(self, table: Any) -> None:
        super().__init__(table.loader, table.advance, table.size, 2)
        self._table = table

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        row, word = self._table.row, self._table.walker.frame
        for step in range(2):  # as long as the table takes to read a row
            word = self.stage(m, word, f"frame{step}")
        frame, (i, q) = layout_of(FRAME)(word), row.levels
        factors = ((i, frame.cosine), (q, frame.sine), (i, frame.sine), (q, frame.cosine))
        ic, qs, is_, qc = (self.stage(m, a * b, f"product{k}") for k, (a, b) in enumerate(factors))
        for channel, total in enumerate((ic - qs, is_ + qc)):
            rounded = self.stage(m, total + FRAME_UNIT // 2, f"turned{channel}")
            code = rounded[FRAME_UNIT.bit_length() - 1 :].as_signed()
            # A level on the rim may be rounded past full scale by a code or two.
            fits = ~code[LEVEL_BITS - 1 :].any() | code[LEVEL_BITS - 1 :].all()
            rim = Mux(code[-1], Const(-_LARGEST, signed(LEVEL_BITS)), _LARGEST)
            level = self.stage(m, Mux(fits, code, rim)[:LEVEL_BITS], f"level{channel}")
            m.d.comb += self.row.levels[channel].eq(level)
        for name in ("valid", "last", "duration"):
            value = row[name].as_value() if name == "duration" else row[name]
            for step in range(3):
                value = self.stage(m, value, f"{name}{step}", cleared=name == "valid")
            m.d.comb += self.row[name].eq(value)
        return m
