"""Qubits that are each described twice: for the package, and as a `Chip` for QuTiP."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from lab_frame import GHZ, MHZ, Chip, Spectator, envelope, ladder

import walshcompile as wc

FLUXONIUM = {
    "levels": ["0 Hz", "243 MHz", "3.9 GHz"],
    "couplings": [[0, 1, 0], [1, 0, 5.2], [0, 5.2, 0]],
}
NEIGHBOUR = Spectator(-90 * MHZ, -220 * MHZ, 2 * MHZ, 0.1)
OTHER_NEIGHBOUR = Spectator(70 * MHZ, -220 * MHZ, 2.5 * MHZ, -0.03)
FIVE_PHASES = np.arange(5) * math.pi / 5
_TAIL = 12  # ns


@dataclass(frozen=True)
class Bench:
    """A generator of so many GS/s and MHz at full scale, and a Bessel filter of so many MHz."""

    rate: float
    full_scale: float
    bessel: float | None = None

    def job(self, qubit, gates, **keys):
        device = wc.device(
            sample_rate=self.rate * 1e9, bits=16, full_scale_rabi=f"{self.full_scale} MHz"
        )
        lines = [wc.lines.Bessel(order=4, cutoff=f"{self.bessel} MHz")] if self.bessel else []
        return wc.Job(device=device, lines=lines, qubit=qubit, gates=gates, **keys)

    def gate(self, qubit, gate, **keys):
        return wc.compile_job(self.job(qubit, {"g": gate}, **keys)).gates["g"]

    def error(self, chip, samples, target, phases=(0.0,), **offsets):
        """The mean error of the emitted `samples` in the laboratory's frame."""
        pytest.importorskip("qutip")
        levels = samples @ [1, 1j] / (2**15 - 1) * self.full_scale * MHZ
        tail = round(_TAIL * self.rate) if self.bessel else 0
        drive = envelope(levels, 1 / self.rate, self.bessel and self.bessel * MHZ, tail)
        window = len(levels) / self.rate
        return np.mean([chip.error(drive, window, target, phase, **offsets) for phase in phases])


def stated(energies, matrix, neighbours=(), t1=None, t2=None):
    """Both descriptions, from energies in GHz and times in µs."""
    energies = np.asarray(energies) * GHZ
    qubit = wc.Qubit(levels=energies * 1e9, couplings=matrix, **_common(neighbours, t1, t2))
    return qubit, Chip(energies, matrix, neighbours, t1 and t1 * 1e3, t2 and t2 * 1e3)


def fluxonium(**keys):
    return stated([0, 0.243, 3.9], np.array(FLUXONIUM["couplings"]), **keys)


def spin_one(**keys):
    """An NV centre whose two transitions are 60 MHz apart, with a low zero-field splitting."""
    return stated([0, 0.97, 1.03], np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]]), **keys)


def transmon(frequency, anharmonicity=-0.22, neighbours=(), t1=None, t2=None, levels=4):
    """The same for a ladder, or with no anharmonicity for two levels."""
    qubit = wc.Qubit(
        frequency=frequency * GHZ * 1e9,
        anharmonicity=anharmonicity * GHZ * 1e9 or None,
        **_common(neighbours, t1, t2),
    )
    structure = ladder(frequency * GHZ, anharmonicity * GHZ, levels if anharmonicity else 2)
    return qubit, Chip(*structure, neighbours, t1 and t1 * 1e3, t2 and t2 * 1e3)


def neighbour(spectator):
    return wc.Neighbour(
        detuning=spectator.detuning * 1e9,
        anharmonicity=spectator.anharmonicity * 1e9 or None,
        coupling=spectator.coupling * 1e9,
        crosstalk=spectator.crosstalk,
    )


def _common(neighbours, t1, t2):
    return {
        "neighbours": list(map(neighbour, neighbours)),
        "t1": t1 and t1 * 1e-6,
        "t2": t2 and t2 * 1e-6,
    }
