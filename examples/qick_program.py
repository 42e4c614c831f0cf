"""Compile two gates for a QICK board, and make a tProc v2 program that plays them back to back.

Running this file needs the qick package but no board, and prints the program. With a board, call
program(soccfg, build, ["x90", "y180"]).run(soc). For a run of a circuit, call
load_run(soc, build, "rb", 0), and then start the tProc.
"""

import json
from pathlib import Path

from qick import QickConfig
from qick.asm_v2 import QickProgramV2, Waveform
from qick.tprocv2_assembler import Assembler
from walshcompile.backends.fpga import qick as target

import walshcompile as wc

HERE = Path(__file__).parent


def add_gate(prog, gate, document):
    """Put a gate's records into the wave table. `document` is its waves.json."""
    waves = [Waveform(*record[:6]) for record in document["waves"]]
    prog.add_raw_pulse(gate, waves, gen_ch=document["generator"])


def play_gate(prog, gate, document):
    """Start the gate at the reference time, and move that time to the end of its period.

    prog.pulse() would send all the waves at once, and the generator's queue holds only 16.
    """
    port = prog.soccfg["gens"][document["generator"]]["tproc_ch"]
    for wave, tick in zip(prog.list_pulse_waveforms(gate), document["send_ticks"], strict=True):
        source = {"SRC": "wmem", "ADDR": f"&{prog.wave2idx[wave]}"}
        prog.asm_inst({"CMD": "WPORT_WR", "DST": str(port), **source, "TIME": f"@{tick}"})
    prog.delay(prog.cycles2us(document["period_ticks"]))


def program(soccfg, build, gates, nyquist_zone=None):
    """A compiled program that plays the named gates in order."""
    if not build.passed:
        raise ValueError("the build is over budget")
    documents = {gate: json.loads(build.files[f"{gate}/waves.json"]) for gate in gates}
    prog = QickProgramV2(soccfg)
    device = build.job.device
    prog.declare_gen(
        ch=device.options["generator"], nqz=nyquist_zone or target.nyquist_zone(device)
    )
    wave_count = sum(len(documents[gate]["waves"]) for gate in gates)
    if soccfg["tprocs"][0]["revision"] < 25 and wave_count >= 512:
        raise ValueError("a tProc before revision 25 corrupts so many queued waves")
    for gate, document in documents.items():
        add_gate(prog, gate, document)
    prog.delay(10)  # in us; lets the processor run ahead of the outputs
    for gate in gates:
        play_gate(prog, gate, documents[gate])
    prog.end()
    prog.compile()
    return prog


def run_binary(build, circuit, run):
    """One run of a circuit, as soc.load_bin_program takes it. That sets no Nyquist zone."""
    if not build.passed:
        raise ValueError("the build is over budget")
    document = json.loads(build.files[f"{circuit}/run-{run}.json"])
    words = Assembler.list2bin(*Assembler.str_asm2list(document["program"]))[1]
    return {"pmem": words, "wmem": document["waves"], "dmem": None}


def load_run(soc, build, circuit, run):
    """Load one run of a circuit, with the generator in the Nyquist zone of its carrier."""
    binary = run_binary(build, circuit, run)
    device = build.job.device
    soc.stop_tproc()
    soc.set_nyquist(device.options["generator"], target.nyquist_zone(device))
    soc.load_bin_program(binary, load_mem=True)


if __name__ == "__main__":
    compiled = wc.compile_job(wc.load_job(HERE / "qick_waves.toml"))
    print(program(QickConfig(str(HERE / "qick_board.json")), compiled, ["x90", "y180"]).asm())
