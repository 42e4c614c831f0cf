"""Jobs with circuits, and what their runs should be, worked out apart from the package."""

from dataclasses import replace
from unittest import mock

import numpy as np
from fpga_jobs import BOARD
from standard_job import job_of

import walshcompile as wc

PI = np.pi
RB_1000 = wc.Circuit(x90="x90", rb={"lengths": [1000], "samples": 1, "seed": 3})
ODD_PHASES = [step for k in range(150) for step in ("x90", {"z": 0.1 + 0.01 * k})]
TARGETS = {
    "generic": {"sample_rate": 1e9, "bits": 14},
    "keysight-33500b": {},
    "keysight-33600a": {},
    "keysight-m8190a": {},
    "tektronix-awg5200": {},
    "qblox-qcm": {},
    "zurich-hdawg": {},
    "qblox-qcm-rf": {},
    "zurich-shfsg": {},
    "quantum-machines-opx": {},
    "qick": {"board": BOARD, "frequency": "6 GHz"},
    "walsh-core": {},
}
# For a test that writes a build and never looks at its plots, which take most of the time.
without_plots = mock.patch("walshcompile.report.page.render_plots", lambda *_: {})


def circuit_job(circuit, lines=(), device=None, gates=None, qubit=None, **keys):
    """With a plain x90 and x180 at 12.5 MHz, unless `gates` are given."""
    job = job_of(
        lines=lines, device={"full_scale_rabi": "25 MHz", "bits": 16, **(device or {})}, **keys
    )
    plain = {"x90": wc.gates.primitive(PI / 2, duration=20e-9)}
    plain["x180"] = wc.gates.primitive(PI, duration=40e-9)
    circuit = circuit if isinstance(circuit, wc.Circuit) else wc.Circuit(steps=circuit)
    return replace(job, gates=gates or plain, circuits={"c": circuit}, qubit=qubit)


def compiled(*arguments, **keys):
    return wc.compile_job(circuit_job(*arguments, **keys)).circuits["c"]


def on_target(model, circuit, shape="gaussian", duration=200e-9, **keys):
    """A build with one shaped x90."""
    device = wc.device(model, full_scale_rabi=10 * PI / duration / 4, **keys)
    gates = {"x90": wc.gates.primitive(PI / 2, duration=duration, shape=shape, phase=0.3)}
    circuit = circuit if isinstance(circuit, wc.Circuit) else wc.Circuit(steps=circuit)
    return wc.compile_job(wc.Job(device=device, gates=gates, circuits={"c": circuit}))


def unitary_of(samples, device, largest=None):
    """Each sample as an exact rotation, with no line and no carrier."""
    largest = largest or 2 ** (device.bits - 1) - 1
    changes = np.flatnonzero(np.diff(samples, axis=0, prepend=2**20).any(axis=1))
    areas = samples[changes] @ [1, 1j] * np.diff(changes, append=len(samples))
    total = np.eye(2)
    for area in areas * (device.full_scale_rabi / device.sample_rate / largest):
        cosine, sine = np.cos(abs(area) / 2), np.sinc(abs(area) / 2 / PI) / 2
        total = np.array([[cosine, -1j * sine * area.conj()], [-1j * sine * area, cosine]]) @ total
    return total


def about_z(angle):
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


def miss(first, second):
    return 1 - abs(np.trace(first.conj().T @ second)) ** 2 / 4
