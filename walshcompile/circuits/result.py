"""What a compile finds out about a circuit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import convert
from ..arrays import ComplexArray, FloatArray, IntArray, finite_array
from ..circuit import Circuit, plan_of
from ..errors import InputError, located
from ..hardware.codes import Cartesian, Codes
from ..hardware.playlist import RunOutput
from ..hardware.registry import backend_for
from ..limits import MAX_SAMPLES
from ..noise_spectra.base import Noise
from ..qubit.parameters import decay_rates
from ..verdict.checks import Check
from .contexts import Contexts
from .decoded_circuit import DecodedCircuit
from .filters import run_filter_function
from .judging import WorstGate, judge_in_context
from .noisy_runs import noisy_runs
from .outcomes import Outcomes
from .plays import Play, PlayReader

# These trade the time that a report takes against the accuracy of its total errors.
_MOST_TRACES = 2**17  # for one run
_WORK = 4e5  # traces times elements
_GOAL = 0.015  # of a run's error, for three standard errors

_MOST_RENDERED = 4 * MAX_SAMPLES  # samples of one run; this limits the memory


@dataclass(frozen=True, eq=False, repr=False)
class CompiledCircuit:
    """One circuit of a build, judged on what its decoded files play.

    `trains` has what the target puts out in each run, as one wave for each play.
    `contexts` are those of the nominal hardware. `checks` and `worst_gate` are across the
    tolerances and a mixer's start phases, if the job has `varied` any. An `obstacle` says why the
    target would not play a run as it was judged.
    """

    circuit: Circuit
    trains: Sequence[RunOutput]
    contexts: Contexts
    checks: tuple[Check, ...]
    worst_gate: WorstGate | None
    varied: bool
    obstacle: str = ""

    @classmethod
    def of(
        cls, circuit: Circuit, decoded: DecodedCircuit, trains: Sequence[RunOutput], obstacle: str
    ) -> Self:
        """Hold every gate and every gap in its context against the budget. Probes have none."""
        nominal = Contexts(decoded, {})
        if plan_of(circuit):
            return cls(circuit, trains, nominal, (), None, False, obstacle)
        verdict = judge_in_context(nominal)
        return cls(
            circuit, trains, nominal, verdict.checks, verdict.worst_gate, verdict.varied, obstacle
        )

    @property
    def passed(self) -> bool:
        """Whether its gates are within the budget, alone and in their contexts."""
        pass_alone = all(gate.passed for gate in self.contexts.decoded.library)
        pass_in_context = all(check.passed for check in self.checks)
        return pass_alone and pass_in_context and not self.obstacle

    @cached_property
    def runs(self) -> tuple["Run", ...]:
        """One for each value that it scans, or for each length and sample of a benchmark."""
        return tuple(Run(self, index) for index in range(len(self.trains)))

    @cached_property
    def run_errors(self) -> FloatArray:
        """The gate error and the leakage of each whole run, shaped (2, runs)."""
        return self.contexts.run_errors()

    @cached_property
    def outcomes(self) -> Outcomes | None:
        """The runs with the job's decay and noise, if it has any."""
        job = self.contexts.decoded.job
        if not job.noise and not any(decay_rates(job.qubit)):
            return None
        return noisy_runs(self.contexts, job.noise, traces=_MOST_TRACES, work=_WORK, goal=_GOAL)

    @cached_property
    def _play_reader(self) -> PlayReader:
        return PlayReader(self.contexts.decoded)

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "over budget"
        return f"<Compiled circuit of {len(self.trains):,} runs: {verdict}>"


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Run `index` of a compiled `circuit`."""

    circuit: CompiledCircuit
    index: int

    @property
    def values(self) -> Mapping[str, Any]:
        """What was scanned, in SI, or a benchmark's `length` and `sample`. `gate` is text."""
        return self._decoded.placement.runs[self.index].values

    @property
    def duration(self) -> float:
        """How long it lasts, in s."""
        length = self._decoded.placement.runs[self.index].length
        return length / self._decoded.job.device.sample_rate

    @property
    def gate_count(self) -> int:
        """How many gates it plays."""
        return len(self.circuit.trains[self.index].index)

    @property
    def target(self) -> ComplexArray:
        """The 2 x 2 rotation that its waveform should make."""
        return np.array(self.circuit.contexts.run_targets[self.index])

    @property
    def final_z(self) -> float:
        """The circuit is `target` and then exp(-i `final_z` σz / 2), which no measurement sees."""
        return self._decoded.placement.runs[self.index].frame

    @property
    def gate_error(self) -> float:
        """The error of the whole run against `target`, with no noise and no decay."""
        return float(self.circuit.run_errors[0, self.index])

    @property
    def total_error(self) -> float:
        """The error of the whole run against `target`, with the job's noise and decay."""
        outcomes = self.circuit.outcomes
        return float(outcomes.errors[self.index]) if outcomes else self.gate_error

    @property
    def total_error_uncertainty(self) -> float:
        """How far `total_error` may be off: three standard errors, and what is left out."""
        outcomes = self.circuit.outcomes
        return float(outcomes.uncertainties[self.index]) if outcomes else 0.0

    @property
    def resolved(self) -> bool:
        """Whether `total_error` is right to 10%."""
        outcomes = self.circuit.outcomes
        return bool(outcomes.resolved[self.index]) if outcomes else True

    @property
    def samples(self) -> IntArray:
        """Integer I and Q as the target plays them, shaped (samples, 2), and made on each call."""
        output = self.circuit.trains[self.index]
        if output.length > _MOST_RENDERED:
            raise InputError(
                f"the run has {output.length:,} samples, which are too many to render."
            )
        device = self._decoded.job.device
        codebook = backend_for(device.model).codebook(device)
        cartesian = Cartesian(codebook.full_scale)
        used_waves, wave_of_play = np.unique(output.index, return_inverse=True)
        waves = []
        for wave in used_waves:
            codes = output.waves[wave]
            waves.append(Codes(codes.ticks, cartesian.nearest(codebook.levels(codes.words))))
        return replace(output, waves=waves, index=wave_of_play).samples(cartesian.word_type)

    @property
    def plays(self) -> tuple[Play, ...]:
        """Its gates in order, as decoded. Added up, they give `samples` to within rounding."""
        return self.circuit._play_reader.plays(self.index, self.circuit.trains[self.index])

    def filter_function(self, omega: ArrayLike, noise: Noise = "dephasing") -> FloatArray:
        """F of the whole run at the frequencies `omega` in rad/s, shaped like them."""
        with located("noise"):
            noise = convert(noise, Noise)
        frequencies = np.abs(finite_array(omega, "omega"))
        values = run_filter_function(self._decoded, self.index, noise, frequencies.ravel())
        return values.reshape(frequencies.shape)

    def __repr__(self) -> str:
        return f"<Run {self.index} of {self.gate_count:,} gates>"

    @property
    def _decoded(self) -> DecodedCircuit:
        return self.circuit.contexts.decoded
