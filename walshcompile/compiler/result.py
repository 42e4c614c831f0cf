"""What a compile finds out about a gate."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

from ..arrays import IntArray
from ..gate import Gate
from ..hardware.codes import Cartesian, Codebook, Codes, Polar
from ..noise_spectra.base import NOISES, Noise
from ..pulse import Pulse
from ..qubit.exposure import Exposure
from ..qubit.total_error import TotalError
from ..verdict.checks import Check
from ..verdict.delivery import Delivery
from ..verdict.ideal_filter import IdealFilter, ideal_filter
from ..verdict.metrics import Metrics
from ..verdict.sensitivity import Sensitivity, Variation
from .comparison import Comparison
from .drift import DriftScan
from .plain_pulse import PlainPulse, plain_pulse
from .refit.choice import Choice
from .refit.diagnosis import Diagnosis
from .search_record import SearchRecord
from .standard_pulse import StandardPulse, standard_pulse
from .table import BufferParts, SegmentTable

RefitStatus = Literal["mended", "partial", "kept", "off", "searched"]


@dataclass(frozen=True)
class RefitOutcome:
    """How the refit went.

    Attributes:
        status: "mended" if the rotation and the whole filter are restored, and "partial" if only
            some of the filter is. "kept" if the unrefitted gate is at least as good. "off" if the
            job asks for no refit. "searched" for a gate that was found through the chain, and so
            needs none.
        orders: For each noise, how many leading moments were brought to zero.
        distance: The rms change of the drive over the drive's rms value.
        diagnosis: Why the gate could not be mended, if it could not.
        pinned: The noises whose leading moments were kept at small ideal values, and not at zero.
    """

    status: RefitStatus
    orders: Mapping[Noise, int] | None = None
    distance: float = 0.0
    diagnosis: Diagnosis | None = None
    pinned: tuple[Noise, ...] = ()

    @classmethod
    def of(cls, choice: Choice, diagnosis: Diagnosis | None) -> Self:
        """What a build keeps of the refit's choice."""
        if choice.conditions is None:
            return cls("kept", diagnosis=diagnosis)
        moments = choice.conditions.pinned_moments
        pinned = tuple(noise for noise in NOISES if moments[noise].any())
        orders = {noise: 0 if noise in pinned else len(moments[noise]) for noise in NOISES}
        status: Literal["mended", "partial"] = "mended" if choice.complete else "partial"
        return cls(status, orders, choice.candidate.distance, diagnosis, pinned)


@dataclass(frozen=True, eq=False)
class Lowering:
    """How a gate became codes. A build stores this, since the artifact cannot tell it.

    Attributes:
        gate: The ideal gate, as long as the compiler had to make it.
        buffer: Where the gate lies in its buffer.
        unrefitted: The clocked table.
        table: The table that was quantized, after any refit.
        stages: The metrics at "ideal", "clocked", "quantized" and "filtered".
        refit: How the refit went.
        lost_segments: The segments whose drive is under half a code.
        notes: Sentences on what was changed or assumed.
        search: The record of the search, for an optimal gate.
        mirrored_ladder: Marks a stored gate that was made for the wrong sign of the anharmonicity.
    """

    gate: Gate
    buffer: BufferParts
    unrefitted: SegmentTable
    table: SegmentTable
    stages: Mapping[str, Metrics]
    refit: RefitOutcome
    lost_segments: tuple[int, ...]
    notes: tuple[str, ...]
    search: SearchRecord | None = None
    mirrored_ladder: bool = False

    @property
    def promised_filter(self) -> IdealFilter:
        """The filtering that a verdict holds the gate to.

        An optimal gate promises none. It answers for its total error, with no default limit on C2.
        """
        return IdealFilter.none() if self.search else ideal_filter(self.gate)


@dataclass(frozen=True, eq=False)
class Judgement:
    """What decoded codes deliver.

    Attributes:
        codes: The codes that were judged.
        sensitivity: Plays them in the nominal model, and in others.
        variations: The other cases of the hardware that the budget applies to.
        worst: The largest of each figure across all cases, or None if there is only one.
        checks: One for each limit of the budget.
        obstacle: Why the target would not play the codes as they were judged, if it would not.
    """

    codes: Codes
    sensitivity: Sensitivity
    variations: tuple[Variation, ...]
    worst: Metrics | None
    checks: tuple[Check, ...]
    obstacle: str = ""

    @property
    def delivery(self) -> Delivery:
        """What the codes deliver in the nominal model."""
        return self.sensitivity.nominal

    @property
    def metrics(self) -> Metrics:
        """Those of the nominal model."""
        return self.delivery.metrics

    @property
    def exposure(self) -> Exposure:
        """The delivered waveform on the job's qubit."""
        delivery = self.delivery
        return self.sensitivity.playback.exposure(
            self.sensitivity.job, delivery.chain, delivery.played
        )

    @property
    def peak(self) -> float:
        """The largest Rabi rate in the buffer, in rad/s."""
        levels = self.sensitivity.playback.levels
        return float(abs(levels).max()) * self.sensitivity.job.device.full_scale_rabi

    @property
    def passed(self) -> bool:
        """Whether every limit of the budget holds."""
        return not self.obstacle and all(check.passed for check in self.checks)

    def beside(self, standard: StandardPulse) -> Comparison:
        """The nominal model's error beside that pulse's. The scans against drift are kept."""
        assert self.metrics.total is not None
        return Comparison(self.metrics.total, self._drift_scan, standard)

    @cached_property
    def _drift_scan(self) -> DriftScan:
        return DriftScan(self.exposure, self.sensitivity.job.noise)

    @cached_property
    def informative(self) -> list[Variation]:
        """Other models that only inform, worked out when a report asks for them."""
        return self.sensitivity.informative()


@dataclass(frozen=True, eq=False, repr=False)
class CompiledGate:
    """One gate of a build: how it was lowered, and what its decoded artifact delivers."""

    lowering: Lowering
    judgement: Judgement
    codebook: Codebook

    @property
    def passed(self) -> bool:
        """Whether the delivered waveform is within the budget."""
        return self.judgement.passed

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "over budget"
        return f"<Compiled {self.gate.family} of {self.codes.length:,} samples: {verdict}>"

    @property
    def gate(self) -> Gate:
        """The ideal gate, as long as the compiler had to make it."""
        return self.lowering.gate

    @property
    def delivered(self) -> Pulse:
        """What the qubit sees over the window."""
        return self.judgement.delivery.played.pulse

    @property
    def tail(self) -> Pulse | None:
        """The drive that arrives after the window. It ends in one long, faint segment."""
        return self.judgement.delivery.played.tail

    @property
    def total_error(self) -> float:
        """1 - the process fidelity on the job's qubit and under its noise, right to 3%."""
        return self.error.total

    @property
    def train_error(self) -> float:
        """The total error, plus what the tail adds when more of the same gate follows at once."""
        return self.error.train

    @property
    def leakage(self) -> float:
        """The population that ends above level 1, averaged over the two starting states."""
        return self.error.leakage

    @property
    def error(self) -> TotalError:
        """The total error with its parts."""
        assert self.judgement.metrics.total is not None
        return self.judgement.metrics.total

    @cached_property
    def plain_pulse(self) -> PlainPulse | None:
        """One square pulse of the same rotation and peak rate, or None if there is none."""
        return plain_pulse(self.judgement.sensitivity.job, self.gate.target, self.judgement.peak)

    @property
    def standard_pulse(self) -> StandardPulse | None:
        """What a careful laboratory plays for this rotation, or None if one pulse cannot make it.

        It is the best square or cosine pulse, calibrated, at its own best duration.
        """
        return standard_pulse(self.judgement.sensitivity.job, self.gate.target, self.gate.max_rabi)

    @property
    def codes(self) -> Codes:
        """The target's own words, as decoded from the artifact."""
        return self.judgement.codes

    @property
    def samples(self) -> IntArray:
        """Integer I and Q, shaped (samples, 2). Polar words are converted and rounded."""
        words = self.codes.words
        cartesian = Cartesian(self.codebook.full_scale)
        if isinstance(self.codebook, Polar):
            words = cartesian.nearest(self.codebook.levels(words))
        return Codes(self.codes.ticks, words.astype(cartesian.word_type, copy=False)).samples()

    @property
    def stages(self) -> dict[str, Metrics]:
        """The figures at "ideal", "clocked", "quantized", "filtered" and "delivered"."""
        return {**self.lowering.stages, "delivered": self.judgement.metrics}

    @property
    def spill(self) -> float:
        """The rotation that falls after the window, in rad."""
        return self.judgement.delivery.played.spill

    @property
    def worst_case(self) -> Metrics | None:
        """The largest of each delivered figure across tolerances and start phases, or None."""
        return self.judgement.worst
