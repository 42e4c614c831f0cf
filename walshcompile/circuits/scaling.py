"""A gate that is played with its amplitude multiplied by a *scale*, as in a Rabi scan.

Each scale of a gate is a waveform of its own in the circuit's library. The scale multiplies the
generator's levels, so an amplifier that compresses bends the scan as it does in the laboratory.

A scaled gate has no rotation that the user asked for. Its target is the rotation that the scaled
levels would make alone, if they were not rounded to codes. Nor is it meant to be robust, so in
each case of the hardware the verdict holds it to what those levels would do in that same case.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..compiler.result import CompiledGate
from ..errors import DeviceError
from ..hardware.codes import Codebook, Codes
from ..job import Job
from ..pulse import unit_vectors, with_tail
from ..qubit.model import QubitModel
from ..qubit.parameters import mean_detuning
from ..signal_path.blocks import Part
from ..signal_path.chain import Chain
from ..signal_path.kinds.mixer import Mixer
from ..signal_path.line import LinearLine
from ..signal_path.mixer_correction import MixerCorrection
from ..signal_path.played import ChainOutput
from .excerpts import cut, with_codes_played

_SHOWN_STEPS = 1000  # the largest scale is shown rounded down to one part in so many


def scaled_codes(
    codes: Codes, scale: float, codebook: Codebook, correction: MixerCorrection | None
) -> Codes:
    """The codes nearest to n + `scale` (x - n), for the levels x of one play.

    n is the level that cancels a mixer's leak if there is a `correction`, and is otherwise 0. What
    leaves the mixer is then scaled as a whole. The levels may pass full scale: see `check_scale`.
    """
    null = _null_level(correction)
    levels = null + scale * (codebook.levels(codes.words) - null)
    levels /= np.maximum(np.abs(levels), 1)
    return Codes(codes.ticks, codebook.nearest(levels)).merged()


def check_scale(
    name: str, codes: Codes, scale: float, codebook: Codebook, correction: MixerCorrection | None
) -> None:
    """Refuse a scale that takes the gate `name` past full scale by more than its own rounding."""
    null = _null_level(correction)
    peak = float(np.abs(codebook.levels(codes.words) - null).max())
    room = 1 + 1 / codebook.full_scale - abs(null)
    if abs(scale) * peak > room:
        largest = math.floor(_SHOWN_STEPS * room / peak) / _SHOWN_STEPS
        raise DeviceError(
            f"a scale of {scale:g} takes {name} past full scale. The largest that fits is "
            f"{largest:g}. Scan less far, or lengthen the gate."
        )


def _null_level(correction: MixerCorrection | None) -> complex:
    """The generator's level at which a mixer puts out nothing, as a fraction of full scale."""
    if correction is None:
        return 0j
    return correction.null * cmath.rect(1, -correction.start_phase)


@dataclass(frozen=True, eq=False)
class MeantPlay:
    """The `levels` of one scaled play before they are rounded, each held for its `ticks`.

    They lie in this `part` of the gate's buffer, and are the gate's own levels times `scale`.
    """

    scale: float
    part: Part
    ticks: IntArray
    levels: ComplexArray

    def through(self, chain: Chain) -> ChainOutput:
        """What they deliver alone."""
        return _with_leaks_scaled(chain, self.scale).play_part(self.part, self.ticks, self.levels)

    def unitaries(
        self, chain: Chain, model: QubitModel, detunings: FloatArray, advances: FloatArray
    ) -> ComplexArray:
        """What `model.unitaries` gives for these `advances`, at each detuning along a first axis.

        No time is charged for the tail, so the levels' own precession in it is taken out.
        """
        output = self.through(chain)
        wholes = [with_tail(output.pulse, output.tail, detuning) for detuning in detunings]
        tail_duration = output.tail.duration if output.tail else 0.0
        precession_undone = unit_vectors(model.offsets * tail_duration)
        by_detuning = [model.unitaries(whole, advances) for whole in wholes]
        return np.asarray(precession_undone[:, None] * np.array(by_detuning))


@dataclass(frozen=True, eq=False, repr=False)
class ScaledGate(CompiledGate):
    """A gate as one scaled play delivers it, with what that play is `meant` to be."""

    meant: MeantPlay


def as_scaled(
    gate: CompiledGate, first: int, length: int, scale: float, correction: MixerCorrection | None
) -> ScaledGate:
    """What `excerpts.as_played` gives, for a scaled play. Its target is the scaled one."""
    unscaled = cut(gate.codes, first, length)
    levels = scale * gate.codebook.levels(unscaled.words)
    meant = MeantPlay(scale, Part(first, first + length, (0, length)), unscaled.ticks, levels)
    target = _nearest_rotation(gate, meant.through(gate.judgement.delivery.chain))
    lowering = replace(gate.lowering, gate=replace(gate.gate, target=target))
    codes = scaled_codes(unscaled, scale, gate.codebook, correction)
    played = with_codes_played(replace(gate, lowering=lowering), codes, first)
    return ScaledGate(lowering, played.judgement, gate.codebook, meant)


def _with_leaks_scaled(chain: Chain, scale: float) -> Chain:
    """The chain that gives what a scaled play is meant to deliver.

    A gate's codes allow for a mixer's leak, so the leak is scaled with them. A DAC's image is never
    meant.
    """
    lines = []
    for line in chain.lines:
        if isinstance(line, Mixer):
            line = replace(line, offset_i=scale * line.offset_i, offset_q=scale * line.offset_q)
        lines.append(line)
    return replace(chain, lines=lines, image=None)


def _nearest_rotation(gate: CompiledGate, output: ChainOutput) -> ComplexArray:
    """The 2 x 2 unitary nearest to what an output does to the qubit at its mean detuning.

    That is the unitary factor in the polar decomposition of the propagator on levels 0 and 1.
    """
    exposure = replace(gate.judgement.exposure, pulse=output.pulse, tail=output.tail)
    whole = with_tail(output.pulse, output.tail, mean_detuning(exposure.qubit))
    unitary = exposure.model.unitary(whole)
    left, _, right = np.linalg.svd(unitary[:2, :2])
    return np.asarray(left @ right)


def scale_notes(job: Job) -> list[str]:
    """A sentence if the Rabi rate of a scaled play is not in proportion to its scale."""
    if all(isinstance(line, LinearLine | Mixer) for line in job.lines):
        return []
    return [
        "A scale multiplies the generator's levels. The line is not linear, so the Rabi rate does "
        "not follow in proportion."
    ]
