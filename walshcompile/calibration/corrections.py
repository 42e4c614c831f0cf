"""What the rotating frame and a lone qubit leave out of a drive's propagator.

The counter-rotating terms and the neighbours change the Rabi rate by some tenths of a percent. A
job that states them must not get that change a second time, as a wrong `full_scale_rabi`. They are
slow to work out, so they are taken as a fixed rotation after each drive.
"""

from dataclasses import replace

import numpy as np

from ..arrays import ComplexArray
from ..pulse import Pulse
from ..qubit.model import QubitModel
from ..qubit.neighbourhood import Neighbourhood
from ..qubit.path import unitaries


def correction(model: QubitModel, neighbours: Neighbourhood | None, pulse: Pulse) -> ComplexArray:
    """The unitary that follows the pulse's propagator in the rotating frame of the `model`.

    It is the mean over the carrier's phase, with every neighbour in |0⟩. A polar decomposition
    gives the unitary that is nearest to that.
    """
    from scipy.linalg import polar

    whole = model.unitaries(pulse, np.array(model.phases_of_mean)).mean(axis=0)
    change, _ = polar(whole @ model.in_rotating_frame().unitary(pulse).conj().T)
    if neighbours is None:
        return np.asarray(change)
    neighbours = replace(neighbours, rabi_rate=0.0)
    own, *of_pairs = neighbours.hamiltonians
    [alone] = unitaries(own, pulse)
    for pair, hamiltonian in zip(neighbours.pairs, of_pairs, strict=True):
        [together] = unitaries(hamiltonian, pulse)
        states = [np.flatnonzero((pair.theirs == 0) & (pair.ours == level))[0] for level in (0, 1)]
        on_qubit = together[np.ix_(states, states)]
        by_neighbour, _ = polar(on_qubit @ alone[:2, :2].conj().T)
        change[:2] = by_neighbour @ change[:2]
    return np.asarray(change)
