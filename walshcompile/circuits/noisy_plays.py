"""Each play and each wait of a circuit under noise, for one of the qubit's detunings.

Noise turns a play's propagator U into U C(b) exp(-i (K + D)). The *held angle* b is from the
noise's mean over the play, the *kick* K is the first order of the rest, and the *shift* D is its
mean second order. `qubit.noise_response` defines them.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..analysis.static import static_sensitivity
from ..arrays import ComplexArray, FloatArray, IntArray
from ..compiler.result import CompiledGate
from ..errors import located
from ..noise_spectra.base import NOISES, Noise, Spectrum
from ..noise_spectra.correlations import holds_still
from ..noise_spectra.splitting import higher_order_strength
from ..pulse import amplified, unit_vectors, with_tail
from ..qubit.held_response import HeldResponse
from ..qubit.kicks import kick_basis, kick_unitaries
from ..qubit.noise_response import PlayResponse
from .contexts import Contexts
from .elements import GAP

_DEPHASING = NOISES.index("dephasing")


class NoisyGate:
    """How one gate of the library responds to noise, with the qubit off resonance by `detuning`.

    Attributes:
        sensitivities: For each noise, the held angle for a β of 1.
        responses: For each noise that has a spectrum, the linear response to it.
        held_response: Gives C(b) from the held angles.
    """

    def __init__(
        self,
        contexts: Contexts,
        gate: CompiledGate,
        detuning: float,
        spectra: Mapping[Noise, Spectrum],
    ) -> None:
        model = contexts.model
        window = with_tail(amplified(gate.delivered, contexts.gain), None, detuning)
        tail = None if gate.tail is None else amplified(gate.tail, contexts.gain)
        self.sensitivities = [static_sensitivity(window, noise) for noise in NOISES]
        self.responses: dict[Noise, PlayResponse] = {}
        self._moving_responses: list[PlayResponse] = []
        for noise, spectrum in spectra.items():
            with located(f"noise.{noise}"):
                self.responses[noise] = PlayResponse(model, window, spectrum)
            if not holds_still(spectrum):
                self._moving_responses.append(self.responses[noise])
        self._splits = {noise: response.split for noise, response in self.responses.items()}
        self.held_response = HeldResponse(model, window, tail, self._splits)

    @cached_property
    def shift(self) -> FloatArray:
        """The components of the shift D, from both noises."""
        return np.asarray(np.sum([response.shift for response in self._moving_responses], axis=0))

    def left_out(self, count: int, run_plays: int) -> float:
        """A bound on the error that is left out of `count` such plays, in a run of `run_plays`.

        It is a gate's bound on its higher orders, times the plays over which those may add in step.
        To that comes the noise that is too fast to be resolved.
        """
        if not self.held_response.converged:
            return math.inf
        responses = self._moving_responses
        moving = sum(response.moving_strength for response in responses)
        held = sum(split.held_strength for split in self._splits.values())
        in_step = sum(
            response.moving_strength * response.coherent_plays(run_plays) for response in responses
        )
        higher_orders = higher_order_strength(moving, held) * in_step / (moving or 1.0)
        unresolved = run_plays * sum(response.unresolved for response in responses)
        return count * (higher_orders + unresolved)


class NoisyElements:
    """The elements of a circuit under noise, at the detuning `contexts.detunings[detuning_index]`.

    `library` has a `NoisyGate` for each gate of the circuit's library.
    """

    def __init__(
        self, contexts: Contexts, detuning_index: int, spectra: Mapping[Noise, Spectrum]
    ) -> None:
        decoded = contexts.decoded
        self.contexts = contexts
        self.elements = decoded.placement.elements
        self.sample_rate = decoded.job.device.sample_rate
        self._levels = decoded.model.levels
        self.kick_components = len(kick_basis(self._levels))
        self.noiseless = contexts.unitaries[detuning_index]

        detuning = float(contexts.detunings[detuning_index])
        self.library = [NoisyGate(contexts, gate, detuning, spectra) for gate in decoded.library]

    def sensitivities(self, indices: IntArray) -> FloatArray:
        """The held angle of those elements for a β of 1, shaped (noises, elements).

        For dephasing that is an element's duration. A gap has none for amplitude noise.
        """
        by_gate = [gate.sensitivities for gate in self.library]
        by_gate.append([0.0] * len(NOISES))  # for GAP
        sensitivities = np.array(by_gate)[self.elements.gates[indices]].T
        sensitivities[_DEPHASING] = self.elements.lengths[indices] / self.sample_rate
        return np.asarray(sensitivities)

    def unitaries(
        self, indices: IntArray, held_angles: FloatArray, kicks: FloatArray | None = None
    ) -> ComplexArray:
        """The propagators of those elements under noise, shaped (elements, traces, levels, levels).

        The `held_angles` are shaped (noises, elements, traces), and any `kicks` are shaped
        (elements, traces, components). In a gap, level n only precesses by 2 n times the held angle
        of the dephasing.
        """
        levels = self._levels
        gates = self.elements.gates[indices]
        noiseless = self.noiseless[self.contexts.slots[indices], None]
        unitaries = np.empty((*held_angles.shape[1:], levels, levels), dtype=np.complex128)
        for gate in np.unique(gates).tolist():
            chosen = gates == gate
            if gate == GAP:
                precession = 2 * held_angles[_DEPHASING, chosen]
                phases = unit_vectors(precession[..., None] * np.arange(levels))
                unitaries[chosen] = noiseless[chosen] * phases[..., None, :]
                continue
            noisy_gate = self.library[gate]
            changes = noisy_gate.held_response(held_angles[:, chosen])
            if kicks is not None:
                changes = changes @ kick_unitaries(kicks[chosen] + noisy_gate.shift, levels)
            changes = self.contexts.model.turned(
                changes, self.elements.phases[indices[chosen], None]
            )
            unitaries[chosen] = noiseless[chosen] @ changes
        return unitaries

    def left_out(self, span: slice) -> float:
        """The sum of `NoisyGate.left_out` over the plays of the run that has this span."""
        gates = self.elements.gates[span]
        counts = np.bincount(gates[gates != GAP], minlength=len(self.library)).tolist()
        run_plays = sum(counts)
        pairs = zip(self.library, counts, strict=True)
        return sum(gate.left_out(count, run_plays) for gate, count in pairs if count)
