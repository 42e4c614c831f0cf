"""What a compile finds out about a gate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

from ..arrays import IntArray
from ..gate import Gate
from ..hardware.codes import Cartesian, Codebook, Codes, Polar
from ..noise_spectra.base import NOISES, Noise
from ..pulse import Pulse
from .checks import Check
from .metrics import Metrics
from .refit.choice import Choice
from .refit.diagnosis import Diagnosis
from .sensitivity import Variation
from .table import BufferParts, SegmentTable


@dataclass(frozen=True)
class RefitOutcome:
    """How the refit went.

    `status` is "mended" when the rotation and the whole filter are restored, "partial" when only
    `orders` are, "kept" when the unrefitted gate is at least as good, and "off". `distance` is the
    rms change of the drive over its rms value. For the noises in `pinned`, small leading moments
    were kept at their ideal values.
    """

    status: Literal["mended", "partial", "kept", "off"]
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

    `unrefitted` is the clocked table and `table` the one that was quantized, after any refit.
    `stages` has the metrics of the first four stages.
    """

    gate: Gate
    buffer: BufferParts
    unrefitted: SegmentTable
    table: SegmentTable
    stages: Mapping[str, Metrics]
    refit: RefitOutcome
    lost_segments: tuple[int, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Judgement:
    """What decoded codes deliver. `worst` is across the tolerances, and None if there are none."""

    codes: Codes
    peak: float  # the largest Rabi rate in the buffer, in rad/s
    delivered: Pulse
    metrics: Metrics
    spill: float
    variations: tuple[Variation, ...]
    worst: Metrics | None
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    strong_noise: bool  # whether the first-order infidelity leaves out too much

    @property
    def passed(self) -> bool:
        """Whether every limit of the budget holds."""
        return all(check.passed for check in self.checks)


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
        """The ideal gate."""
        return self.lowering.gate

    @property
    def delivered(self) -> Pulse:
        """What the qubit sees over the window."""
        return self.judgement.delivered

    @property
    def codes(self) -> Codes:
        """The target's own words, as decoded from the artifact."""
        return self.judgement.codes

    @property
    def samples(self) -> IntArray:
        """Integer I and Q, shaped (samples, 2). Polar words are converted and rounded."""
        codes, cartesian = self.codes, Cartesian(self.codebook.full_scale)
        if isinstance(self.codebook, Polar):
            codes = Codes(codes.ticks, cartesian.nearest(self.codebook.levels(codes.words)))
        return Codes(codes.ticks, codes.words.astype(cartesian.word_type, copy=False)).samples()

    @property
    def stages(self) -> dict[str, Metrics]:
        """The figures at "ideal", "clocked", "quantized", "filtered" and "delivered"."""
        return {**self.lowering.stages, "delivered": self.judgement.metrics}

    @property
    def spill(self) -> float:
        """The rotation that falls after the window, in rad."""
        return self.judgement.spill

    @property
    def worst_case(self) -> Metrics | None:
        """The largest of each delivered figure across the tolerances; None if there are none."""
        return self.judgement.worst
