"""Runs the Walsh core's Verilog under Icarus, driven over its bus as a host would drive it.

Addresses and bits are written out here, so that a mistake in the field table cannot hide.
"""

import shutil
import subprocess
from importlib.resources import files

import numpy as np
import pytest

SHIPPED = files("walshcompile.backends.fpga") / "walsh_core.v"
CORE, CAPACITY, STATUS, CONTROL, DATA = range(5)
READY, BUSY, DONE, REFUSED, MISSED, OVERFLOW = (1 << bit for bit in range(6))
LATENCY = 3

_BENCH = """
module bench;
  reg clk = 0, rst = 1, cyc = 0, we = 0, trigger = 0;
  reg [2:0] adr = 0;
  reg [31:0] dat_w = 0, answer, image [0:4095];
  wire [31:0] dat_r;
  wire ack, ready, busy, done;
  wire signed [15:0] i, q;
  integer n, waited;
  walsh_core core(.clk(clk), .rst(rst), .wb_cyc(cyc), .wb_stb(cyc), .wb_we(we), .wb_adr(adr),
    .wb_dat_w(dat_w), .wb_dat_r(dat_r), .wb_ack(ack), .trigger(trigger), .ready(ready),
    .busy(busy), .done(done), .i(i) Q_PORT);
  task tick; begin #1 clk = 1; #1 clk = 0; end endtask
  task access(input write, input [2:0] address, input [31:0] value); begin
    cyc = 1; we = write; adr = address; dat_w = value;
    for (waited = 0; !ack; waited = waited + 1) begin
      if (waited > 100) $fatal(1, "no acknowledgement");
      tick;
    end
    answer = dat_r;
    tick;
    cyc = 0; dat_w = 32'hDEADBEEF;
  end endtask
  task watch(input level, input integer clocks); begin
    trigger = level;
    repeat (clocks) begin $display("%0d %0d %0d %0d", i, q, busy, done); tick; end
  end endtask
  initial begin
    tick; rst = 0;
    STEPS
    $finish;
  end
endmodule
"""


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


class Bench:
    """Collects steps. `run` gives one result for each `read` and `watch`, in order."""

    def __init__(self, folder, verilog=None, channels=2):
        self.folder, self.steps, self.channels = folder, [], channels
        (folder / "core.v").write_text(verilog or SHIPPED.read_text())

    def write(self, address, value):
        self.steps.append(f"access(1, {address}, 32'd{value});")

    def read(self, address=STATUS):
        self.steps.append(f'access(0, {address}, 0); $display("%0d\\n;", answer);')

    def reset(self):
        self.steps.append("rst = 1; tick; rst = 0;")

    def load(self, image):
        self.write(CONTROL, 1)
        for word in np.frombuffer(image, "<u4"):
            self.write(DATA, word)
        self.wait()

    def wait(self):
        """Any access is answered only once the one before it has had its effect."""
        self.steps.append(f"access(0, {STATUS}, 0);")

    def load_file(self, path):
        """Load an emitted image.mem, read by the simulator itself."""
        words = path.with_suffix(".bin").stat().st_size // 4
        self.write(CONTROL, 1)
        self.steps.append(f'$readmemh("{path}", image, 0, {words - 1});')
        self.steps.append(f"for (n = 0; n < {words}; n = n + 1) access(1, {DATA}, image[n]);")
        self.wait()

    def watch(self, clocks, triggers=(0,), width=1):
        """Record I, Q, busy and done, with the trigger raised on the given clocks."""
        now = 0
        for trigger in triggers:
            self.steps.append(f"watch(0, {trigger - now}); watch(1, {width});")
            now = trigger + width
        self.steps.append(f'watch(0, {clocks - now}); $display(";");')

    def run(self, standard="2012"):
        port = ", .q(q)" if self.channels == 2 else ""
        steps = "\n".join(self.steps)
        text = _BENCH.replace("Q_PORT", port).replace("STEPS", steps)
        if self.channels == 1:
            text = text.replace("endmodule", "assign q = 0;\nendmodule")
        (self.folder / "bench.v").write_text(text)
        for command in (
            [tool("iverilog"), f"-g{standard}", "-o", "bench.vvp", "bench.v", "core.v"],
            [tool("vvp"), "-n", "bench.vvp"],
        ):
            done = subprocess.run(
                command, cwd=self.folder, capture_output=True, text=True, timeout=300
            )
            assert done.returncode == 0, done.stdout[-500:] + done.stderr
        # An unknown bit prints as x, and fails here.
        results = [np.array(part.split(), dtype=int) for part in done.stdout.split(";")[:-1]]
        return [int(part[0]) if len(part) == 1 else part.reshape(-1, 4) for part in results]


def expected_trace(samples, clocks, starts=(LATENCY,), done_before=False):
    """I, Q, busy and done on each clock, if the samples start on those clocks."""
    trace = np.zeros((clocks, 4), dtype=int)
    trace[:, 3] = done_before
    for start in starts:
        trace[start : start + len(samples), :2] = samples
        trace[start : start + len(samples), 2] = 1
        trace[start:, 3] = 1
    trace[:, 3] &= 1 - trace[:, 2]
    return trace
