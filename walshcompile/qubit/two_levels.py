"""The ideal qubit: two levels in the rotating frame, in fast SU(2) arithmetic."""

from dataclasses import dataclass

import numpy as np

from ..analysis.derivatives import Linearization, Linearized
from ..analysis.infidelity import quiet_infidelity
from ..analysis.noise_cost import NoiseCost
from ..analysis.propagation import Betas, propagate
from ..arrays import ComplexArray, FloatArray, IntArray
from ..noise_spectra.base import Spectrum
from ..pulse import Pulse
from ..rotations import error_vector
from .hamiltonian import Hamiltonian
from .model import Propagator, QubitModel, Transition
from .sidebands import Truncation, hamiltonian_of
from .structure import LevelKeys, structure_of


@dataclass(frozen=True, kw_only=True)
class TwoLevels(QubitModel):
    """Its residuals are the error vector."""

    @property
    def hamiltonian(self) -> Hamiltonian:
        """A ladder that has only two levels."""
        return hamiltonian_of(structure_of(LevelKeys(), 2), Truncation(levels=2))

    @property
    def accuracy(self) -> float:
        """The error of an error vector of 1e-7."""
        return 1e-14

    @property
    def relative_cost(self) -> float:
        """This is the unit."""
        return 1.0

    def linearized(self, pulse: Pulse, target: ComplexArray, count: int) -> Linearized:
        """The error vectors of `count` gates in a row, and a function for their gradients."""
        return Linearization(pulse).error_vectors(target, count)

    def unitary(self, pulse: Pulse) -> ComplexArray:
        """The pulse's 2 x 2 rotation."""
        return pulse.unitary()

    def propagator(self, pulse: Pulse, cells: IntArray) -> Propagator:
        """A function that plays noisy copies, with an exact rotation for each segment of each."""

        def states(betas: Betas) -> ComplexArray:
            a, b = propagate(pulse, cells, betas)  # the Cayley-Klein parameters of each copy
            return np.moveaxis(np.array([[a, -b.conj()], [b, a.conj()]]), 2, 0)

        return states

    def first_order(self, pulse: Pulse, spectrum: Spectrum, static: float) -> FloatArray:
        """The filter function's infidelity less that of `static` noise, and no leakage."""
        infidelity = quiet_infidelity(pulse, spectrum)
        if static:
            static_noise = NoiseCost(spectrum.noise, np.zeros(1), np.array([static]))
            infidelity -= static_noise.of(pulse)
        return np.array([infidelity, 0.0])

    @property
    def _own_rows(self) -> tuple[int, int]:
        return 1, 3

    @property
    def _lowering_elements(self) -> FloatArray:
        return np.ones(1)

    def _own_transitions(self) -> list[Transition]:
        return []

    def _own_residuals(self, pulse: Pulse, target: ComplexArray) -> FloatArray:
        return error_vector(pulse.unitary(), target)

    def _own_gradients(self, pulse: Pulse, target: ComplexArray) -> ComplexArray:
        _, gradients = Linearization(pulse).error_vector(target)
        return gradients


TWO_LEVELS: QubitModel = TwoLevels()
