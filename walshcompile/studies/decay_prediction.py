"""The error per Clifford that a benchmark's gates predict, each taken alone.

A gate's error has two parts. The *repeated* part is the same in neighbouring plays: its coherent
error, and that from slow noise. Such errors may add in step within a Clifford, and a benchmark is
blind to some of them, such as a tilted axis. So this part is averaged exactly over all sequences of
a few Cliffords. The *fresh* part is the rest of the train error: decay, fast noise and the tail on
later gates. It adds (2 error + leakage) / 3 for each play.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.strength import split_over
from ..arrays import ComplexArray, FloatArray
from ..build import Build
from ..circuits.cliffords import IDENTITY, clifford_scores, inverses, multiplication_table
from ..circuits.placing import Placement
from ..circuits.result import CompiledCircuit
from ..circuits.score import Composer, Score
from ..noise_spectra.averaging import Quadrature, gauss_hermite
from ..noise_spectra.base import NOISES, Noise, Spectrum
from ..pulse import Pulse, amplified, unit_vectors, with_tail
from ..qubit.exposure import Exposure
from ..qubit.model import QubitModel, error_and_leakage
from ..qubit.parameters import detuning_shares
from ..qubit.total_error import ErrorEstimate

_SETTLED = 3  # Cliffords after which the survival falls as one exponential
_MOST_NODES = 15  # for each noise; every gate is propagated at each pair of nodes
_TOLERANCE = 1e-14  # of the quadrature
_WAIT = "a wait"  # an interleaved wait counts as a gate of this name, which no gate can have


class _Offsets(NamedTuple):
    """The nodes of a quadrature: `detunings` in rad/s, `gains` as factors, and their `weights`."""

    detunings: FloatArray
    gains: FloatArray
    weights: FloatArray


def predicted_error(
    build: Build, circuit: CompiledCircuit, spectra: Mapping[Noise, Spectrum]
) -> float:
    """The average gate infidelity of one Clifford of a benchmark, under those `spectra`.

    It is (1 - p) / 2, where p is the factor by which one more Clifford shrinks survival - 1/2.
    """
    targets = {name: gate.gate.target for name, gate in build.gates.items()}
    scores, interleaved = clifford_scores(Composer(circuit.circuit, targets), circuit.circuit.rb)
    plays = _plays_per_clifford(scores)
    # A circuit may leave out the padding with which a gate was judged.
    decoded = circuit.contexts.decoded
    as_played = dict(zip(decoded.placement.gates, decoded.library, strict=True))
    qubit = replace(build.job.qubit, neighbours=())  # its survival hardly shows their errors
    exposures = {}
    for name in plays:
        gate = as_played.get(name, build.gates[name])
        exposures[name] = replace(gate.judgement.exposure, qubit=qubit, target=targets[name])
    commonest_gate = max(plays, key=lambda name: plays[name])
    repeated_pulse = exposures[commonest_gate].pulse
    if any(scores[-1].waits) and decoded.placement.elements.is_gap.any():
        idle = Pulse(_gap_per_clifford(decoded.placement) / build.job.device.sample_rate, 0.0)
        exposures[_WAIT] = Exposure(qubit, idle, np.eye(2, dtype=np.complex128))
        plays[_WAIT] = 1.0
        scores[-1] = Score({}, gates=[_WAIT], phases=[0.0])
        repeated_pulse = Pulse.concatenate([repeated_pulse, idle])
    models = [exposure.model for exposure in exposures.values()]
    # What depends on the carrier's phase counts as new in each play, so here it is left out.
    model = functools.reduce(lambda first, second: first.covering(second), models)

    offsets = _repeated_offsets(build, repeated_pulse, spectra)
    unitaries = {name: _unitaries(model, exposure, offsets) for name, exposure in exposures.items()}
    noisy_cliffords = np.array([_product(score, unitaries, model) for score in scores])
    before, after = _mean_survivals(noisy_cliffords, interleaved) @ offsets.weights - 0.5
    decay_factor = 0.0
    if before > 0:
        decay_factor = min(max(after, 0.0) / before, 1.0)

    for name, exposure in exposures.items():
        whole = ErrorEstimate(exposure, spectra).accurate
        repeated = error_and_leakage(unitaries[name][:, :, :2], exposure.target) @ offsets.weights
        fresh_error, fresh_leakage = np.maximum([whole.train, whole.leakage] - repeated, 0)
        infidelity = (2 * fresh_error + fresh_leakage) / 3
        decay_factor *= max(1 - 2 * infidelity, 0) ** plays[name]
    return float(1 - decay_factor) / 2


def _plays_per_clifford(scores: list[Score]) -> dict[str, float]:
    """How often each gate is played for a mean Clifford. The last score follows every Clifford."""
    *group, interleaved = scores
    plays = defaultdict[str, float](float)
    for score in group:
        for name in score.gates:
            plays[name] += 1 / len(group)
    for name in interleaved.gates:
        plays[name] += 1
    return plays


def _gap_per_clifford(placement: Placement) -> float:
    """The mean samples between plays, for each Clifford of a benchmark that interleaves a wait.

    That is the wait on the target's clock, less the gates' padding, which counts with the gates.
    """
    elements = placement.elements
    cliffords = sum(int(run.values["length"]) for run in placement.runs)
    return float(elements.lengths[elements.is_gap].sum()) / cliffords


def _repeated_offsets(build: Build, pulse: Pulse, spectra: Mapping[Noise, Spectrum]) -> _Offsets:
    """A rule that averages over what neighbouring plays of a pulse have in common.

    It is the product of the qubit's detunings and of a rule for each noise.
    """
    dephasing, amplitude = (_repeated_noise(pulse, spectra.get(noise)) for noise in NOISES)
    detunings, shares = np.array(detuning_shares(build.job.qubit)).T
    detuning, beta, gain_error = np.meshgrid(
        detunings, dephasing.values, amplitude.values, indexing="ij"
    )
    weights = np.einsum("i,j,k->ijk", shares, dephasing.weights, amplitude.weights)
    return _Offsets((detuning + 2 * beta).ravel(), 1 + gain_error.ravel(), weights.ravel())


def _repeated_noise(pulse: Pulse, spectrum: Spectrum | None) -> Quadrature:
    """A rule for the held β, scaled so that its variance is the covariance of two plays in a row.

    If the mean over one play has the variance V1 and that over two has V2, that is 2 V2 - V1.
    """
    if spectrum is None:
        return gauss_hermite(1)
    one_play = split_over(pulse, spectrum, 0.0)
    two_plays = split_over(Pulse.concatenate([pulse, pulse]), spectrum, 0.0)
    share = max(2 * two_plays.held / (one_play.held or 1.0) - 1, 0.0)
    repeated = replace(one_play, gaussian=share * one_play.gaussian, tones=share * one_play.tones)
    rule = repeated.quadrature(_TOLERANCE, _MOST_NODES)
    return rule or gauss_hermite(_MOST_NODES, math.sqrt(repeated.held))


def _unitaries(model: QubitModel, exposure: Exposure, offsets: _Offsets) -> ComplexArray:
    """The gate under each offset, shaped (offsets, levels, levels). Its tail takes no time."""
    unitaries = []
    for detuning, gain in zip(offsets.detunings, offsets.gains, strict=True):
        whole = with_tail(exposure.pulse, exposure.tail, detuning)
        unitaries.append(model.unitary(amplified(whole, gain)))
    tail_duration = exposure.tail.duration if exposure.tail else 0.0
    precession_undone = unit_vectors(model.offsets * tail_duration)
    # A mean over the carrier's phase is not quite unitary, so take the nearest matrix that is.
    left, _, right = np.linalg.svd(precession_undone[:, None] * np.array(unitaries))
    return np.asarray(left @ right)


def _product(
    score: Score, unitaries: Mapping[str, ComplexArray], model: QubitModel
) -> ComplexArray:
    """A score's gates under each offset, with its last rotation about z made."""
    offset_count = len(next(iter(unitaries.values())))
    product = np.tile(np.eye(model.levels, dtype=np.complex128), (offset_count, 1, 1))
    for name, phase in zip(score.gates, score.phases, strict=True):
        product = model.turned(unitaries[name], np.array(phase / math.tau)) @ product
    return np.asarray(unit_vectors(score.frame * model.photons)[:, None] * product)


def _mean_survivals(noisy_cliffords: ComplexArray, interleaved: int) -> FloatArray:
    """The mean survival of all runs of `_SETTLED` Cliffords and of one more, shaped (2, offsets).

    `noisy_cliffords` has each Clifford and then the interleaved step, shaped (25, offsets, levels,
    levels). The runs are summed as a Markov chain: `states[c]` is the density matrix of those whose
    ideal product is Clifford c.
    """
    table = multiplication_table()
    group = noisy_cliffords[: len(table)]
    steps = noisy_cliffords[-1] @ group
    # Entry [c, earlier] is the ideal product after one more step with Clifford c.
    ideal_products = table[interleaved][table]
    # For each product, ⟨0| times the Clifford that undoes it.
    readouts = group[inverses(), :, 0]

    states = np.zeros_like(group)
    states[IDENTITY, :, 0, 0] = 1
    survivals = []
    for _ in range(_SETTLED + 1):
        next_states = np.zeros_like(states)
        for step, products in zip(steps, ideal_products, strict=True):
            next_states[products] += step @ states @ step.conj().swapaxes(1, 2) / len(table)
        states = next_states
        survivals.append(np.einsum("coi,coij,coj->o", readouts, states, readouts.conj()).real)
    return np.array(survivals[-2:])
