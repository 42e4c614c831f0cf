"""The counter-rotating terms, by Floquet theory.

Under a constant envelope H is periodic in the carrier's phase Θ. So each level's amplitude is a
Fourier series in Θ. Its coefficients are the amplitudes of states (k, q), "level k after taking q
photons", and on those states H does not change in time. See Shirley, Phys. Rev. 138, B979 (1965).

The state with q = p_k is the level itself, and the others are its *sidebands*. A long segment then
costs no more than a short one, however fast the carrier is. Faint sidebands are left out. A term
that is left out still shifts its levels, and that AC Stark shift is kept in second order.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..errors import DeviceError
from ..units import format_frequency
from .hamiltonian import Hamiltonian
from .structure import Matrix, Structure

_MOST_PHOTONS = 40  # taken or given; a drive that needs more is far stronger than the qubit's f01
_MOST_STATES = 400  # which bounds the time and the memory
_EXACT_SIDEBANDS = 1e-6  # an amplitude that is left out; it is an error of 1e-12
_TINY = 1e-100  # rad/s; it avoids a division by zero


class Truncation(NamedTuple):
    """Which states and terms a Hamiltonian keeps.

    Attributes:
        levels: So many of the lowest levels.
        rabi_rate: The strongest drive, in rad/s. At zero there are no sidebands.
        faintest: The sidebands that this drive fills to a smaller amplitude are left out.
        band: Terms that are farther off resonance than this are left out, in rad/s.
    """

    levels: int
    rabi_rate: float = 0.0
    faintest: float = _EXACT_SIDEBANDS
    band: float = math.inf


@functools.lru_cache(maxsize=256)
def hamiltonian_of(
    structure: Structure, truncation: Truncation, whole_field: bool = False
) -> Hamiltonian:
    """H on the states that the truncation keeps.

    The field is usually the real part of d exp(iΘ). If d is the `whole_field`, then d exp(iΘ) is
    real already and is twice the field, as it is when one channel drives the qubit directly.
    """
    couplings = drive_matrix(structure, whole_field)
    is_kept = np.arange(len(couplings)) < truncation.levels
    is_played = np.outer(is_kept, is_kept) & (np.abs(structure.detunings) <= truncation.band)
    played = np.where(is_played, couplings, 0)

    level_of = np.arange(truncation.levels)
    photons = structure.photons[level_of]
    if structure.carrier and truncation.rabi_rate:
        sideband_levels, columns = np.nonzero(_filled_sidebands(structure, played, truncation))
        level_of = np.append(level_of, sideband_levels)
        photons = np.append(photons, columns - _MOST_PHOTONS)
    harmonics = photons - structure.photons[level_of]
    adds_one_photon = np.subtract.outer(photons, photons) == 1
    raising = np.where(adds_one_photon, played[np.ix_(level_of, level_of)], 0)

    # Whether each level keeps its terms towards, and from, the states of each other level.
    belongs = np.equal.outer(np.arange(len(couplings)), level_of)
    keeps_upward = belongs @ (raising[:, : truncation.levels] != 0)
    keeps_downward = belongs @ (raising[: truncation.levels].T != 0)
    stark = _stark_shifts(structure, couplings, keeps_upward, keeps_downward)
    return Hamiltonian(
        offsets=structure.offsets[level_of] + harmonics * structure.carrier,
        numbers=structure.numbers[level_of],
        stark=stark[level_of],
        photons=photons,
        raising=raising,
        level_of=level_of,
        carrier=structure.carrier,
    )


def drive_matrix(structure: Structure, whole_field: bool) -> Matrix:
    """G in H = (d exp(iΘ) G + its adjoint) / 2."""
    couplings = structure.couplings
    if not structure.carrier:  # the rotating-wave approximation
        return np.where(structure.harmonics == 0, couplings, 0)
    if not whole_field:
        return couplings
    # G + G† is then the drive's matrix. Of each two terms, G keeps the one that turns more slowly.
    is_slower = np.abs(structure.detunings) < np.abs(structure.detunings.T)
    return np.asarray(np.where(is_slower, couplings, 0) + np.diag(couplings.diagonal()) / 2)


def _filled_sidebands(structure: Structure, played: Matrix, truncation: Truncation) -> BoolArray:
    """Whether each state (k, q) is a sideband to keep, shaped (levels, photon numbers).

    A propagator starts from every level, so each level needs sidebands of its own. Those of a
    higher level count only as far as the qubit fills that level.
    """
    levels = np.arange(len(played))
    start_amplitudes = (levels < structure.computational).astype(np.float64)
    from_qubit = _amplitudes(structure, played, truncation, start_amplitudes)
    amplitudes = _amplitudes(structure, played, truncation, from_qubit.max(axis=1))
    is_filled = amplitudes > 0
    if is_filled[:, [0, -1]].any() or is_filled.sum() > _MOST_STATES:
        raise DeviceError(
            f"is far too strong a drive for a qubit at {format_frequency(structure.carrier)}. "
            "Check the qubit's frequency or levels, or lengthen the gate."
        )
    is_filled[levels, structure.photons + _MOST_PHOTONS] = False
    return is_filled


def _amplitudes(
    structure: Structure, played: Matrix, truncation: Truncation, start_amplitudes: FloatArray
) -> FloatArray:
    """About how far the drive fills each state (k, q), shaped (levels, photon numbers).

    In perturbation theory, each term on the way to a state multiplies its amplitude by Ω |G| / 2
    over that state's distance in energy from the start, and by 1 at most. Within one sideband
    the levels are driven as they are without it, so there the term's own detuning counts if that is
    less. The strongest way from any level counts. Amplitudes under the faintest are given as zero.
    """
    starts = np.flatnonzero(start_amplitudes)
    photons = np.arange(-_MOST_PHOTONS, _MOST_PHOTONS + 1)
    harmonics = photons - structure.photons[:, None]
    energies = structure.offsets[:, None] + harmonics * structure.carrier
    distances = np.abs(energies - structure.offsets[starts, None, None])  # (starts, ends, photons)

    def factors(couplings: Matrix, detunings: FloatArray, harmonics: IntArray) -> FloatArray:
        """For a term from level k to the state (j, q), shaped (starts, j, k, q)."""
        rates = truncation.rabi_rate / 2 * np.abs(couplings)[:, :, None]
        within_sideband = np.where(harmonics == 0, np.abs(detunings), math.inf)[:, :, None]
        gaps = np.minimum(distances[:, :, None], within_sideband)
        return np.asarray(np.minimum(rates / (gaps + _TINY), 1))

    upward = factors(played, structure.detunings, structure.harmonics)[..., 1:]
    downward = factors(played.T, structure.detunings.T, structure.harmonics.T)[..., :-1]
    amplitudes = np.zeros_like(distances)
    columns = structure.photons[starts] + _MOST_PHOTONS
    amplitudes[np.arange(len(starts)), starts, columns] = start_amplitudes[starts]
    while True:
        reached = np.zeros((2, *amplitudes.shape))
        reached[0, ..., 1:] = (upward * amplitudes[:, None, :, :-1]).max(axis=2)
        reached[1, ..., :-1] = (downward * amplitudes[:, None, :, 1:]).max(axis=2)
        reached[reached < truncation.faintest] = 0
        if (reached <= amplitudes).all():
            return np.asarray(amplitudes.max(axis=0))
        amplitudes = np.maximum(amplitudes, reached.max(axis=0))


def _stark_shifts(
    structure: Structure, couplings: Matrix, keeps_upward: BoolArray, keeps_downward: BoolArray
) -> FloatArray:
    """Each kept level's shift over Ω² from the terms that it has lost, in s/rad.

    A term G that is off resonance by Δ pushes its two levels apart by Ω² |G|² / 4Δ. Both masks are
    shaped (all levels, kept levels). They say whether a kept level has its term that takes a
    photon to reach the other level, and its term that gives one.
    """
    detunings = structure.detunings
    pushes = np.zeros(detunings.shape)
    np.divide(np.abs(couplings) ** 2 / 4, detunings, out=pushes, where=detunings != 0)
    kept = slice(keeps_upward.shape[1])
    lost_upward = np.where(keeps_upward, 0, pushes[:, kept])
    lost_downward = np.where(keeps_downward, 0, pushes.T[:, kept])
    return np.asarray(lost_downward.sum(axis=0) - lost_upward.sum(axis=0))
