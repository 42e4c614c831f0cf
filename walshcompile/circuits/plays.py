"""A decoded run as a list of plays, from which other software can play it."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray
from ..compiler.result import CompiledGate
from ..hardware.codes import Cartesian, Codes, Real
from ..hardware.playlist import RunOutput
from ..job import Job
from ..pulse import tone
from .decoded_circuit import DecodedCircuit
from .excerpts import cut, in_both_quadratures
from .scaling import scaled_codes

_ROUNDING = 0.501  # codes by which a target moves I or Q when it rounds a turned gate
_PHASE_ROUNDING = 5e-5  # rad; half a step of a 16-bit phase, which is the coarsest of any target


@dataclass(frozen=True, eq=False)
class Play:
    """One use of a gate in a run.

    Sample n of the play, as a fraction of full scale, is

        envelope[n] exp(i (phase + ω t)),    t = start + (n + 1/2) / sample rate,

    where ω is the job's intermediate frequency. One real channel puts out the real part.

    Attributes:
        gate: The gate's name.
        start: When its first sample begins, in s from the start of the run.
        phase: The angle by which it is turned, in rad, without the carrier's phase.
        envelope: I + iQ for each sample, as a fraction of full scale and without the carrier. It
            holds any `scale`. It is read-only, and equal envelopes of one circuit are one object.
    """

    gate: str
    start: float
    phase: float
    envelope: ComplexArray


class PlayReader:
    """Finds the plays of one circuit's runs in what its files put out.

    A play gets its gate's own envelope if that, turned and rounded, is what the files put out.
    Otherwise, as behind a corrected mixer, the envelope is that output turned back.
    """

    def __init__(self, decoded: DecodedCircuit) -> None:
        self._decoded = decoded
        self._by_content: dict[bytes, ComplexArray] = {}
        self._by_play: dict[tuple[int, Codes, float], ComplexArray] = {}
        placement = decoded.placement
        library = zip(decoded.library, placement.first_samples, placement.scales, strict=True)
        self._gate_envelopes = [
            self._shared(gate_envelope(decoded.job, gate, first, scale))
            for gate, first, scale in library
        ]

    def plays(self, index: int, output: RunOutput) -> tuple[Play, ...]:
        """Those of run `index`, whose decoded `output` has one wave for each play."""
        placement = self._decoded.placement
        job = self._decoded.job
        run = placement.runs[index]
        phases = (math.tau * run.phases).tolist()
        columns = (run.gates.tolist(), output.index.tolist(), output.starts.tolist(), phases)
        plays = []
        for gate, wave, start, phase in zip(*columns, strict=True):
            key = (gate, output.waves[wave], phase + _carrier_step(job) * start)
            if key not in self._by_play:
                self._by_play[key] = self._envelope(*key)
            seconds = start / job.device.sample_rate
            plays.append(Play(placement.gates[gate], seconds, phase, self._by_play[key]))
        return tuple(plays)

    def _envelope(self, gate: int, wave: Codes, start_phase: float) -> ComplexArray:
        """The envelope that gives `wave` on a carrier that has this phase where the wave starts."""
        codebook = self._decoded.library[gate].codebook
        carrier = cmath.rect(1, start_phase) * _carrier(self._decoded.job, 0, wave.length)
        levels = codebook.levels(wave.samples())
        envelope = self._gate_envelopes[gate]
        difference = envelope * carrier - levels
        distance = np.abs(difference.real)
        if not isinstance(codebook, Real):
            distance = np.maximum(distance, np.abs(difference.imag))
        if (distance <= _ROUNDING / codebook.full_scale + _PHASE_ROUNDING * np.abs(levels)).all():
            return envelope
        return self._shared(levels / carrier)

    def _shared(self, envelope: ComplexArray) -> ComplexArray:
        """The circuit's one array with these values. It cannot be made writable."""
        content = (envelope + 0.0).tobytes()  # the sum makes -0 into 0
        return self._by_content.setdefault(content, np.frombuffer(content, np.complex128))


def gate_envelope(job: Job, gate: CompiledGate, first: int = 0, scale: float = 1) -> ComplexArray:
    """A gate's decoded codes as I + iQ without the carrier, in fractions of full scale.

    The codes start at the sample `first` of the gate's buffer, and hold any `scale` already.
    """
    levels = gate.codebook.levels(gate.codes.samples())
    if isinstance(gate.codebook, Real) and job.device.intermediate_frequency:
        # One channel's codes lack the Q that is never put out. Taking the carrier off needs it.
        both_parts = Cartesian(gate.codebook.full_scale)
        whole = in_both_quadratures(job, gate.lowering, both_parts)
        played = scaled_codes(cut(whole, first, len(levels)), scale, both_parts, None)
        levels = levels + 1j * both_parts.levels(played.samples()).imag
    return levels / _carrier(job, first, len(levels))


def _carrier_step(job: Job) -> float:
    """The angle by which the carrier turns in one sample, in rad."""
    return job.device.intermediate_frequency / job.device.sample_rate


def _carrier(job: Job, first: int, count: int) -> ComplexArray:
    """exp(iωt) at the middle of `count` samples, from the sample `first` on."""
    return tone(_carrier_step(job), first + 0.5, count)
