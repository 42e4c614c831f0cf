"""Qubits and their neighbours in the laboratory's frame, solved by QuTiP.

Nothing here comes from the package, and there is no rotating-wave step. All the qubits are solved
together. Times are in ns and frequencies in rad/ns, which keeps the solver's numbers near 1.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

GHZ = math.tau  # in rad/ns
MHZ = GHZ / 1000
_POINTS_IN_SAMPLE = 64  # at which a line's output is worked out
_OPTIONS = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**7, "method": "dop853"}


@dataclass(frozen=True)
class Spectator:
    """A neighbour, with the keys of a job file."""

    detuning: float
    anharmonicity: float = 0.0
    coupling: float = 0.0
    crosstalk: float = 0.0

    @property
    def levels(self):
        return 3 if self.anharmonicity else 2


def ladder(frequency, anharmonicity, count):
    """The energies and the drive's matrix of a ladder."""
    n = np.arange(count)
    lowering = np.diag(np.sqrt(n[1:]), 1)
    return frequency * n + anharmonicity / 2 * n * (n - 1), lowering + lowering.T


def envelope(samples, period, bessel=None, tail=0):
    """The times and the drive I + iQ, behind a fourth-order Bessel filter with that cutoff."""
    held = np.repeat(np.append(samples, np.zeros(tail)), _POINTS_IN_SAMPLE)
    step = period / _POINTS_IN_SAMPLE
    times = np.arange(len(held) + 1) * step
    held = np.append(held, 0)
    if bessel is None:
        return times, held, 0
    system = signal.bessel(4, bessel, analog=True, norm="mag")
    parts = [signal.lsim(system, part, times, interp=False)[1] for part in (held.real, held.imag)]
    return times, parts[0] + 1j * parts[1], 3


class Chip:
    """Our qubit, with those `energies` and the drive's `matrix`, and its neighbours."""

    def __init__(self, energies, matrix, neighbours=(), t1=None, t2=None):
        self.sizes = [len(energies), *(neighbour.levels for neighbour in neighbours)]
        energies = np.asarray(energies) - energies[0]
        matrix = np.asarray(matrix) / abs(matrix[0][1])
        # The phase of level 1 is chosen so that the 0-1 element is +1.
        phases = np.append([1, np.conj(matrix[0, 1])], np.ones(len(energies) - 2))
        matrix = phases.conj()[:, None] * matrix * phases
        lowering = self._on(0, np.diag(np.diagonal(matrix, 1), 1))
        self.number = self._on(0, np.diag(np.arange(len(energies))))
        self.static = self._on(0, np.diag(energies)).astype(complex)
        self.drive = self._on(0, matrix)
        for place, other in enumerate(neighbours, start=1):
            levels, coupling = ladder(
                energies[1] + other.detuning, other.anharmonicity, other.levels
            )
            exchange = lowering.conj().T @ self._on(place, np.triu(coupling))
            self.static += self._on(place, np.diag(levels))
            self.static += other.coupling * (exchange + exchange.conj().T)
            self.drive = self.drive + other.crosstalk * self._on(place, coupling)

        relaxation = 1 / t1 if t1 else 0
        dephasing = 1 / t2 - relaxation / 2 if t2 else 0
        jumps = [math.sqrt(relaxation) * lowering, math.sqrt(2 * dephasing) * self.number]
        self.jumps = [jump for jump in jumps if jump.any()]

        # The dressed computational states, with our qubit as the first factor.
        self.bits = np.array(list(itertools.product((0, 1), repeat=len(self.sizes))))
        bare = np.ravel_multi_index(self.bits.T, self.sizes)
        values, vectors = np.linalg.eigh(self.static)
        dressed = np.abs(vectors[bare]).argmax(axis=1)
        amplitudes = vectors[bare, dressed]
        self.states = vectors[:, dressed] * np.abs(amplitudes) / amplitudes
        self.energies = values[dressed] - values[dressed[0]]
        # Each qubit's frequency with all the others in their ground states.
        self.frequencies = self.energies[[2**k for k in reversed(range(len(self.sizes)))]]

    def _on(self, place, matrix):
        before = np.eye(math.prod(self.sizes[:place]))
        after = np.eye(math.prod(self.sizes[place + 1 :]))
        return np.kron(np.kron(before, matrix), after)

    def error(self, drive, window, target, phase=0.0, detuning=0.0, gain=0.0, direct=False):
        """1 - the process fidelity of all the qubits, against `target` on ours.

        `drive` is from `envelope`, and the carrier starts at that `phase`. A `direct` drive is the
        field itself. After the `window` there is no detuning, decay or ZZ.
        """
        import qutip

        times, values, order = drive
        carrier = self.frequencies[0]
        coefficient = qutip.coefficient(values * (1 + gain), tlist=times, order=order)
        if not direct:
            coefficient = coefficient * qutip.coefficient(
                lambda t: np.exp(1j * (carrier * t + phase))
            )
        field = [qutip.Qobj(self.drive / 2), coefficient + coefficient.conj()]
        in_window = qutip.QobjEvo([qutip.Qobj(self.static + detuning * self.number), field])
        in_tail = qutip.QobjEvo([qutip.Qobj(self.static), field])
        options = _OPTIONS | {"max_step": times[_POINTS_IN_SAMPLE] / 2}

        def propagator(hamiltonian, start, stop):
            if stop - start < 1e-9:
                return np.eye(len(self.static))
            solver = qutip.SESolver(hamiltonian, options=options | {"normalize_output": False})
            return solver.run(qutip.qeye(len(self.static)), [start, stop]).states[-1].full()

        # A field that leads by φ turns a real qubit about -φ, so y and z are reversed.
        wanted = np.kron(np.asarray(target)[::-1, ::-1], np.eye(len(self.bits) // 2))
        ours = self.bits[:, 0]
        angles = self.bits @ self.frequencies * window + self.energies * (times[-1] - window)
        wanted = np.exp(-1j * (angles + phase * ours))[:, None] * wanted * np.exp(1j * phase * ours)
        ends = propagator(in_tail, window, times[-1]).conj().T @ self.states @ wanted
        count = len(self.bits)
        if not self.jumps:
            overlap = np.vdot(ends, propagator(in_window, 0, window) @ self.states)
            return 1 - abs(overlap / count) ** 2

        solver = qutip.MESolver(in_window, list(map(qutip.Qobj, self.jumps)), options=options)
        fidelity = 0
        for i, j in itertools.combinations_with_replacement(range(count), 2):
            start = qutip.Qobj(np.outer(self.states[:, i], self.states[:, j].conj()))
            image = solver.run(start, [0, window]).states[-1].full()
            term = (ends[:, i].conj() @ image @ ends[:, j]).real
            fidelity += term if i == j else 2 * term
        return 1 - fidelity / count**2
