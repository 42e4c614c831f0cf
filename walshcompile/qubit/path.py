"""The propagator U(t) along a pulse, and integrals of operators in its toggling frame."""

from collections.abc import Callable, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..noise_spectra.base import Noise
from ..numerics.products import ordered_product, running_products
from ..pulse import Pulse, unit_vectors
from .hamiltonian import Hamiltonian
from .segments import Segments
from .structure import Matrix

_ENTRIES_AT_ONCE = 2**18  # segments x states x levels, which bounds the memory

# Choosing a model, its residuals and a virtual Z all ask for the same propagators of a pulse.
_Propagators = dict[tuple[Hamiltonian, tuple[float, ...]], ComplexArray]
_known: WeakKeyDictionary[Pulse, _Propagators] = WeakKeyDictionary()


def unitaries(
    hamiltonian: Hamiltonian, pulse: Pulse, phases: Sequence[float] = (0.0,)
) -> ComplexArray:
    """The whole propagator for each start phase of the carrier, shaped (phases, levels, levels)."""
    known = _known.setdefault(pulse, {})
    key = (hamiltonian, tuple(phases))
    if key not in known:
        known[key] = _propagated(hamiltonian, pulse, phases)
    return known[key].copy()


def _propagated(hamiltonian: Hamiltonian, pulse: Pulse, phases: Sequence[float]) -> ComplexArray:
    total: ComplexArray = np.eye(hamiltonian.levels, dtype=np.complex128)
    start_phases = np.array(phases)
    at_once = _ENTRIES_AT_ONCE // (len(hamiltonian.offsets) * hamiltonian.levels)
    for start in range(0, len(pulse), at_once):
        part = pulse if len(pulse) <= at_once else pulse.part(slice(start, start + at_once))
        carrier_phases = _carrier_phases(hamiltonian, part, start_phases, gates=1)
        segments = Segments(hamiltonian, part, carrier_phases, with_integrals=False)
        total = ordered_product(segments.propagators().swapaxes(0, 1)) @ total
        start_phases = start_phases + hamiltonian.carrier * part.duration
    return total


class Paths:
    """The paths of several gates, each from each of the carrier's start `phases`.

    The `pulse` has so many `gates` in a row, each with equally many segments. `edges` has U at
    every edge of a gate, shaped (segments + 1, phases, gates, levels, levels). An integral is
    shaped alike, with one entry for each segment.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, pulse: Pulse, gates: int, phases: Sequence[float] = (0.0,)
    ) -> None:
        self._hamiltonian = hamiltonian
        self._pulse = pulse
        self._gates = gates
        carrier_phases = _carrier_phases(hamiltonian, pulse, np.array(phases), gates)
        self._segments = Segments(hamiltonian, pulse, carrier_phases, with_integrals=True)
        after_each_segment = running_products(self._by_gate(self._segments.propagators()))
        self.edges = np.concatenate((after_each_segment[:1], after_each_segment))
        self.edges[0] = np.eye(hamiltonian.levels)

    def raising(self) -> ComplexArray:
        """∫ U† A U dt over each segment in s, where a change δd adds (δd A + δd* A†) / 2 to H."""
        hamiltonian = self._hamiltonian
        integrals = self._segments.integrate(
            lambda rates: self._with_stark(hamiltonian.raising, rates)
        )
        return self._toggled(integrals * unit_vectors(-self._pulse.phases)[:, None, None])

    def noise(self, noise: Noise) -> ComplexArray:
        """∫ U† N U dt over each segment, for the operator N that β multiplies.

        For dephasing N is 1 - 2n, which is σz on the qubit. For amplitude noise it is Ω ∂H/∂Ω.
        """
        hamiltonian = self._hamiltonian
        operators: dict[Noise, Callable[[FloatArray], Matrix]] = {
            "dephasing": lambda _: np.diag(1.0 - 2 * hamiltonian.numbers),
            "amplitude": lambda rates: rates * self._with_stark(hamiltonian.drive, rates),
        }
        return self._toggled(self._segments.integrate(operators[noise]))

    def _with_stark(self, operator: Matrix, rates: FloatArray) -> Matrix:
        """A derivative of the drive's term, with that of the Stark shifts Ω² S added to it."""
        stark = self._hamiltonian.stark
        if not stark.any():
            return operator
        return np.asarray(operator + 2 * rates * np.diag(stark))

    def _toggled(self, integrals: ComplexArray) -> ComplexArray:
        """Integrals that count U from their own segment's start, with U from the gate's start."""
        before = self.edges[:-1]
        return np.asarray(before.conj().swapaxes(-1, -2) @ self._by_gate(integrals) @ before)

    def _by_gate(self, matrices: ComplexArray) -> ComplexArray:
        """From the shape (phases, all segments, ...) to (a gate's segments, phases, gates, ...)."""
        phases, _, *square = matrices.shape
        return matrices.reshape(phases, self._gates, -1, *square).transpose(2, 0, 1, 3, 4)


class Path:
    """The path of one `pulse`, from one start phase of the carrier.

    `edges` has U at every edge of the pulse, and is shaped (segments + 1, levels, levels). Every
    integral is shaped (segments, levels, levels).
    """

    def __init__(self, hamiltonian: Hamiltonian, pulse: Pulse, start_phase: float) -> None:
        self._paths = Paths(hamiltonian, pulse, gates=1, phases=[start_phase])

    @cached_property
    def edges(self) -> ComplexArray:
        """U at every edge."""
        return np.asarray(self._paths.edges[:, 0, 0])

    def raising(self) -> ComplexArray:
        """As `Paths.raising`."""
        return self._paths.raising()[:, 0, 0]

    def noise(self, noise: Noise) -> ComplexArray:
        """As `Paths.noise`."""
        return self._paths.noise(noise)[:, 0, 0]


def _carrier_phases(
    hamiltonian: Hamiltonian, pulse: Pulse, start_phases: FloatArray, gates: int
) -> FloatArray:
    """The carrier's phase at the start of each segment, shaped (start phases, segments).

    Every gate of the pulse begins at the start phase.
    """
    if not hamiltonian.has_sidebands:
        return np.zeros((len(start_phases), len(pulse)))
    times = pulse.edges[:-1].reshape(gates, -1)
    since_gate_start = times - times[:, :1]
    return start_phases[:, None] + hamiltonian.carrier * since_gate_start.ravel()
