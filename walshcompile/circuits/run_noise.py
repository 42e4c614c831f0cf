"""Traces of noise for whole runs, as the held angle and the kick in each element.

Both are linear in the noise. So a run's traces are a *design matrix* times random amplitudes, with
a column for the cosine and the sine of each sinusoid. The *floor* of the spectrum, which the
sinusoids leave out, is added to that element by element. See `noise_spectra.correlations`.

An element's *rows* are its held angle and then the components of its kick. A gap has no kick.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import ComplexArray, FloatArray, IntArray
from ..noise_spectra.base import Noise
from ..noise_spectra.correlations import Floor, RunSpectrum
from ..noise_spectra.nodes import FrequencyNodes, frequency_nodes
from ..noise_spectra.sampling import Sample, gaussians_along, karhunen_loeve
from ..qubit.noise_response import LinearResponse, WaitResponse
from .elements import GAP
from .noisy_plays import NoisyElements

_ENTRIES_AT_ONCE = 2**20  # of a design matrix; this limits the memory
_MOST_ROWS = 512  # of a design matrix whose Karhunen-Loève modes are found, at a cost of rows³
_STRATIFIED_MODES = 8  # the strongest of those modes, which are drawn from a Latin hypercube
_IN_STEP = 2.0  # times an element's corner; slower noise may act on all elements in step


@dataclass(frozen=True, eq=False)
class _FloorResponse:
    """What a spectrum's floor does to one element.

    The element's rows are `modes` times unit Gaussians, with `modes` shaped (rows, modes). `energy`
    is its error under white noise of density 1. The floor falls short of white noise, by a
    first-order error of `slow_shortfall` at low frequencies and `fast_shortfall` above.
    """

    modes: FloatArray
    energy: float
    slow_shortfall: float
    fast_shortfall: float

    @classmethod
    def of(cls, response: LinearResponse, floor: Floor) -> Self:
        """From an element's `response`. The modes are the Karhunen-Loève modes of its rows."""
        omega, variances = frequency_nodes(floor, response.duration, response.highest)
        transform = response.transform(omega)
        covariance = ((transform.conj().T * variances) @ transform).real

        omega, lacking_variances = floor.shortfall(response.duration, response.highest)
        errors = lacking_variances * response.power(omega)
        is_slow = omega < _IN_STEP * response.corner
        slow = float(errors[is_slow].sum())
        fast = float(errors[~is_slow].sum())
        return cls(karhunen_loeve(covariance), response.energy, slow, fast)


class _Block(NamedTuple):
    """For the elements with these `indices`, the design matrix is `phases` times `responses`.

    Its columns are the real and the imaginary parts of that product. `phases` is exp(iωt) from the
    first element's middle to each element's, shaped (elements, sinusoids). `responses` has the
    phase up to that first middle. It is shaped (elements, rows, sinusoids), or has one entry for
    all elements.
    """

    indices: IntArray
    phases: ComplexArray
    responses: ComplexArray


class _Sinusoids:
    """The design matrix of some sinusoids, for the elements of any run.

    Sinusoid j has the frequency `omega[j]` in rad/s, and its amplitudes are scaled by `rms[j]`.
    """

    def __init__(self, noisy: NoisyElements, noise: Noise, nodes: FrequencyNodes) -> None:
        self._noisy = noisy
        self._noise = noise
        self._rows = 1 + noisy.kick_components
        self.omega, variances = nodes
        self.rms = np.sqrt(variances)
        self._gate_responses: dict[int, ComplexArray] = {}
        self._known_offsets: FloatArray = np.zeros(0)
        self._known_phases = np.zeros((0, len(self.omega)), dtype=np.complex64)

    def apply(self, span: slice, amplitudes: FloatArray) -> FloatArray:
        """A run's design matrix times `amplitudes`, which are shaped (2 sinusoids, traces).

        The result is shaped (elements, rows, traces). Single precision makes it faster.
        """
        traces = amplitudes.shape[1]
        values = np.zeros((span.stop - span.start, self._rows, traces), dtype=np.float32)
        single = amplitudes.astype(np.float32, copy=False)
        for indices, phases, responses in self._blocks(span):
            rows = responses.shape[1]
            if len(responses) == 1 and len(indices) > traces:
                # It is then quicker to give the responses to the amplitudes than to the phases.
                product = phases.view(np.float32) @ _through(responses[0], single)
            else:
                design = (phases[:, None] * responses).view(np.float32)
                product = design.reshape(-1, len(single)) @ single
            values[indices - span.start, :rows] = product.reshape(len(indices), rows, traces)
        return values

    def matrix(self, span: slice) -> FloatArray:
        """A run's whole design matrix, shaped (elements x rows, 2 sinusoids)."""
        columns = 2 * len(self.omega)
        matrix = np.zeros((span.stop - span.start, self._rows, columns))
        for indices, phases, responses in self._blocks(span):
            design = (phases[:, None] * responses).view(np.float32)
            matrix[indices - span.start, : design.shape[1]] = design
        return matrix.reshape(-1, columns)

    def direction_of_mean(self, duration: float) -> FloatArray:
        """The unit vector of amplitudes that gives β the largest mean over `duration` s."""
        half_phases = self.omega * duration / 2
        means = self.rms * np.sinc(half_phases / math.pi) * np.exp(1j * half_phases)
        return np.asarray(means.view(np.float64) / (np.linalg.norm(means) or 1.0))

    def _blocks(self, span: slice) -> Iterator[_Block]:
        """The design matrix in blocks, each for a few plays of one gate or for a few gaps."""
        if not self.rms.any():
            return
        elements = self._noisy.elements
        sample_rate = self._noisy.sample_rate
        batch_size = max(_ENTRIES_AT_ONCE // (len(self.omega) * self._rows), 1)
        for gate in np.unique(elements.gates[span]).tolist():
            if gate == GAP and self._noise == "amplitude":
                continue
            indices = span.start + np.flatnonzero(elements.gates[span] == gate)
            for batch in np.split(indices, range(batch_size, len(indices), batch_size)):
                durations = elements.lengths[batch] / sample_rate
                middles = elements.starts[batch] + elements.lengths[batch] / 2
                if gate == GAP:
                    responses = self._gap_responses(durations)
                else:
                    responses = self._gate_response(gate)[None]
                at_first = _phase_factors(middles[:1] / sample_rate, self.omega)
                yield _Block(batch, self._phases_at(middles - middles[0]), responses * at_first)

    def _phases_at(self, offsets: FloatArray) -> ComplexArray:
        """exp(iωt) after so many samples. Evenly spaced plays ask for the same again and again."""
        count = len(offsets)
        if not np.array_equal(offsets, self._known_offsets[:count]):
            self._known_offsets = offsets
            self._known_phases = _phase_factors(offsets / self._noisy.sample_rate, self.omega)
        return self._known_phases[:count]

    def _gate_response(self, gate: int) -> ComplexArray:
        """A gate's rows for each β = rms exp(iωt), shaped (rows, sinusoids)."""
        if gate not in self._gate_responses:
            transform = self._noisy.library[gate].responses[self._noise].transform(self.omega)
            self._gate_responses[gate] = np.ascontiguousarray(transform.T * self.rms, np.complex64)
        return self._gate_responses[gate]

    def _gap_responses(self, durations: FloatArray) -> ComplexArray:
        """The half angle in rad that dephasing β = rms exp(iωt) gives in gaps of `durations` s.

        It is rms τ sinc(ωτ/2), with t counted from the gap's middle. The shape is (gaps, 1,
        sinusoids): a gap has one row, its held angle, where a gate also has rows for its kick.
        """
        distinct, row_of_gap = np.unique(durations, return_inverse=True)
        transforms = [WaitResponse(wait).transform(self.omega).T for wait in distinct.tolist()]
        return np.asarray((np.array(transforms) * self.rms).astype(np.complex64)[row_of_gap])


class NoiseSource:
    """One noise, for those runs of a circuit that one `spectrum` resolves.

    It has sinusoids with `gaussian` amplitudes, `tones` of fixed amplitude, and perhaps a floor.
    """

    def __init__(self, noisy: NoisyElements, noise: Noise, spectrum: RunSpectrum) -> None:
        self.noisy = noisy
        self.noise = noise
        self.gaussian = _Sinusoids(noisy, noise, spectrum.gaussian)
        self.tones = _Sinusoids(noisy, noise, spectrum.tones)
        self._floor = spectrum.floor
        self._floor_responses: dict[int, _FloorResponse] = {}

    def floor_responses(self, span: slice) -> Iterator[tuple[IntArray, _FloorResponse]]:
        """For each kind of element in a run: its places in the run, and the floor's effect on it.

        The plays of one gate are one kind, and so are the gaps of one length.
        """
        if self._floor is None:
            return
        elements = self.noisy.elements
        # A play's kind is its gate, and a gap's kind is minus its length.
        kinds = np.where(elements.is_gap[span], -elements.lengths[span], elements.gates[span])
        for kind in np.unique(kinds).tolist():
            is_gap = kind < 0
            if is_gap and self.noise == "amplitude":
                continue
            if kind not in self._floor_responses:
                response: LinearResponse
                if is_gap:
                    response = WaitResponse(-kind / self.noisy.sample_rate)
                else:
                    response = self.noisy.library[kind].responses[self.noise]
                self._floor_responses[kind] = _FloorResponse.of(response, self._floor)
            yield np.flatnonzero(kinds == kind), self._floor_responses[kind]

    def left_out(self, span: slice) -> float:
        """A bound on the error from drawing the floor anew for each element of a run.

        The floor is white noise, for which that is exact, less a shortfall. The shortfall's slow
        part may add in step over n elements, and so be n times what is assumed. It is never more
        than the white noise.
        """
        kinds = [(len(places), response) for places, response in self.floor_responses(span)]
        element_count = sum(count for count, _ in kinds)
        if self._floor is None or element_count < 2:
            return 0.0
        slow = sum(count * response.slow_shortfall for count, response in kinds)
        fast = sum(count * response.fast_shortfall for count, response in kinds)
        white = self._floor.level * sum(count * response.energy for count, response in kinds)
        return min((element_count - 1) * slow + fast, white)


class RunTraces:
    """The traces of one noise in the run that has this `span`, for a `sample`.

    A *short* run has few rows in all, and is drawn from their Karhunen-Loève modes. A long run is
    drawn sinusoid by sinusoid. The *leading* amplitudes matter most, so the sample stratifies them.
    They are those of a short run's strongest modes, or that of the mean over a long run.
    """

    def __init__(self, source: NoiseSource, span: slice, sample: Sample) -> None:
        self._source = source
        self._span = span
        self._random = sample.random
        self._all_rows: int = (span.stop - span.start) * (1 + source.noisy.kick_components)
        self._is_short = self._all_rows <= min(_MOST_ROWS, len(sample.weights))
        self._tone_amplitudes = sample.tones(len(source.tones.omega))
        self._leading_amplitudes = None
        if source.gaussian.rms.any():
            count = min(self._modes.shape[1], _STRATIFIED_MODES) if self._is_short else 1
            self._leading_amplitudes = sample.gaussians(count)

    @property
    def numbers_per_trace(self) -> int:
        """The length of the largest array that drawing one trace needs."""
        if self._is_short:
            return self._all_rows
        return max(self._all_rows, 2 * len(self._source.gaussian.omega))

    def draw(self, batch: slice) -> FloatArray:
        """Tones, sinusoids and floor in those traces, added and shaped (elements, rows, traces)."""
        values = self._source.tones.apply(self._span, self._tone_amplitudes[:, batch])
        traces = values.shape[2]
        if self._leading_amplitudes is not None:
            values += self._gaussian_part(self._leading_amplitudes[:, batch]).reshape(values.shape)
        for places, floor in self._source.floor_responses(self._span):
            rows, mode_count = floor.modes.shape
            amplitudes = self._random.standard_normal((len(places), mode_count, traces))
            values[places, :rows] += floor.modes @ amplitudes
        return values

    def _gaussian_part(self, leading: FloatArray) -> FloatArray:
        """What the sinusoids of Gaussian amplitude add to every row, in each trace.

        The `leading` amplitudes are given, shaped (modes, traces). All others are drawn here.
        """
        if self._is_short:
            other_modes = self._modes.shape[1] - len(leading)
            others = self._random.standard_normal((other_modes, leading.shape[1]))
            return np.asarray(self._modes @ np.vstack((leading, others)))
        noisy = self._source.noisy
        duration = float(noisy.elements.lengths[self._span].sum()) / noisy.sample_rate
        direction = self._source.gaussian.direction_of_mean(duration)
        amplitudes = gaussians_along(self._random, direction, leading[0])
        return self._source.gaussian.apply(self._span, amplitudes)

    @cached_property
    def _modes(self) -> FloatArray:
        """A matrix that turns independent unit Gaussians into the noise of a short run.

        It is shaped (elements x rows, modes). An element's rows are its held angle and its kick.
        Each column is a Karhunen-Loève mode times its standard deviation, the strongest first.
        The modes are far fewer than the sinusoids.
        """
        design = self._source.gaussian.matrix(self._span)
        return karhunen_loeve(design @ design.T)


def _through(responses: ComplexArray, amplitudes: NDArray[np.float32]) -> NDArray[np.float32]:
    """The amplitudes of cos ωt and sin ωt in each row, shaped (2 sinusoids, rows x traces).

    For a response H and the amplitudes (a, b), those are the two parts of H* (a + ib).
    `responses` is shaped (rows, sinusoids), and `amplitudes` (2 sinusoids, traces).
    """
    in_rows = responses.T.conj()[:, :, None] * (amplitudes[::2] + 1j * amplitudes[1::2])[:, None]
    return np.stack((in_rows.real, in_rows.imag), axis=1).reshape(len(amplitudes), -1)


def _phase_factors(times: FloatArray, omega: FloatArray) -> ComplexArray:
    """exp(iωt) to 1e-6, shaped (times, frequencies).

    Single precision is several times faster, once the whole turns are gone.
    """
    turns = np.outer(times, omega / math.tau)
    turns -= np.rint(turns)
    angles = turns.astype(np.float32)
    angles *= math.tau
    factors = np.empty(angles.shape, dtype=np.complex64)
    factors.real = np.cos(angles)
    factors.imag = np.sin(angles)
    return factors
