"""Everything that goes into a compile."""

import copy
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from .arguments import Angle, Delay, NonNegative, check_fields
from .circuit import Circuit
from .errors import InputError, located, shown
from .gate import Gate, GateRequest
from .hardware.device import Device
from .hardware.registry import completed
from .limits import MAX_GATES, MAX_LINES, MAX_NAME_LENGTH, MAX_TOLERANCES
from .noise_spectra.base import Noise, Spectrum, check_spectrum
from .qubit.parameters import IDEAL_QUBIT, Qubit, decay_rates
from .signal_path.line import Line

Timing = Literal["uniform", "edges", "nearest", "exact"]

DEFAULT_C2 = 1e-3  # the limit on C2 for a noise that the ideal gate filters
_NAME = re.compile(rf"[A-Za-z0-9][A-Za-z0-9_-]{{0,{MAX_NAME_LENGTH - 1}}}")
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to compile. These are the keys of [compile].

    Args:
        timing: How edges go onto the clock: "uniform", "edges", "nearest" or "exact".
        settle: How long the zeros after a gate last, in which the lines ring down. It is "auto", or
            a time in s or as text.
        window: "buffer" judges everything that is played, and "gate" leaves out the device's
            padding.
        refit: Whether to adjust the levels so that the gate works again behind the lines.
        smooth: A line that filters the samples before they are rounded to codes.
        whole_periods: Whether to pad each buffer to a whole number of the carrier's periods.
        start_phase: The carrier's phase when a buffer starts, in rad, at a mixer and at a qubit
            whose frequency is known. Left out, the worst phase is judged.

    Example:
        >>> wc.Options(settle="40 ns", refit=False).settle
        4e-08
    """

    timing: Timing = "uniform"
    settle: Literal["auto"] | Delay = "auto"
    window: Literal["buffer", "gate"] = "buffer"
    refit: bool = True
    smooth: Line | None = None
    whole_periods: bool = False
    start_phase: Angle | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.smooth is not None and self.smooth.tolerance:
            raise InputError("is computed, so it is exact. Remove it.", "smooth.tolerance")


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The limits that a delivered gate must meet in order to pass. They are the keys of [budget].

    Args:
        gate_error: The error with no noise and no decay, leakage included. It also applies to each
            step of a sequence.
        dephasing_c2: The leading coefficient of the dephasing filter function, which has no unit.
            By default it is 1e-3 for a gate that filters dephasing, and other gates have no limit.
        amplitude_c2: The same for amplitude noise.
        spill: The rotation that is still to come when the gate's window ends, in rad.
        infidelity: The error that the noise adds.
        total_error: The error that an experiment would measure, with noise and decay. It
            applies to the train error, which includes what the tail does to the next gates.
        leakage: The population that ends above level 1.

    Example:
        >>> job = wc.load_job(wc.init())
        >>> strict = wc.Job(device=job.device, gates=job.gates, budget=wc.Budget(gate_error=1e-8))
        >>> wc.compile_job(strict).passed
        True
    """

    gate_error: NonNegative = 1e-4
    dephasing_c2: NonNegative | None = None
    amplitude_c2: NonNegative | None = None
    spill: Angle = 0.01
    infidelity: NonNegative | None = None
    total_error: NonNegative | None = None
    leakage: NonNegative | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.spill < 0:
            raise InputError("must not be negative.", "spill")

    def c2(self, noise: Noise, order: int, ideal: float = 0.0) -> float | None:
        """The limit on a noise's C2, or None if there is none.

        A limit that was given always applies. Otherwise only a gate that filters the noise has one.
        For such a gate `order` is above 0, and `ideal` is the C2 of its ideal pulse.
        """
        given = self.dephasing_c2 if noise == "dephasing" else self.amplitude_c2
        if given is not None or not order:
            return given
        # The first moment, whose square is C2, may move as far as that of an exact filter may.
        limit = (math.sqrt(ideal) + math.sqrt(DEFAULT_C2)) ** 2
        return float(f"{limit:.3g}")  # as a report shows it


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """Everything that a compile needs. It says in Python what a job file says.

    Args:
        device: The instrument that plays the gates.
        gates: The gates, by name.
        lines: What stands between the DAC and the qubit, in order.
        options: How to compile.
        budget: The limits that each gate must meet.
        noise: A spectrum for "dephasing", for "amplitude", or for both.
        qubit: The qubit's levels, decay, detunings and neighbours.
        circuits: Circuits by name, which play the gates as they are compiled.

    Example:
        >>> job = wc.Job(
        ...     device=wc.device(sample_rate="1 GS/s", bits=14, full_scale_rabi="12.5 MHz"),
        ...     lines=[wc.lines.Butterworth(cutoff="50 MHz")],
        ...     gates={"x90": wc.gates.wamf("pi/2", duration="200 ns")},
        ... )
        >>> wc.compile_job(job).passed
        True
    """

    device: Device
    gates: Mapping[str, GateRequest | Gate]
    lines: tuple[Line, ...] = ()
    options: Options = field(default_factory=Options)
    budget: Budget = field(default_factory=Budget)
    noise: Mapping[Noise, Spectrum] = field(default_factory=dict)
    qubit: Qubit = IDEAL_QUBIT
    circuits: Mapping[str, Circuit] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.qubit is None:
            object.__setattr__(self, "qubit", IDEAL_QUBIT)
        check_fields(self)
        with located("device"):
            object.__setattr__(self, "device", completed(self.device))
        check_names(list(self.gates))
        if self.circuits:
            check_names([*self.gates, *self.circuits], "circuits")
        for noise, spectrum in self.noise.items():
            with located(f"noise.{noise}"):
                check_spectrum(spectrum, noise)
        if len(self.lines) > MAX_LINES:
            raise InputError(f"has more than {MAX_LINES} entries. Use fewer.", "line")
        uncertain = sum(map(len, self._tolerances))
        if uncertain > MAX_TOLERANCES:
            raise InputError(
                f"{uncertain} parameters carry a tolerance. Keep the {MAX_TOLERANCES} that matter."
            )
        if self.budget.infidelity is not None and not self.noise:
            raise InputError(
                "needs a spectrum. Add [noise.dephasing] or [noise.amplitude].", "budget.infidelity"
            )

    @property
    def has_tolerances(self) -> bool:
        """Whether any parameter of the hardware or of the qubit is uncertain."""
        return any(any(widths.values()) for widths in self._tolerances)

    @property
    def _tolerances(self) -> list[Mapping[str, float]]:
        of_lines = [line.tolerance for line in self.lines]
        return [self.device.tolerance, *of_lines, self.qubit.tolerance]

    @property
    def made_gates(self) -> dict[str, Gate]:
        """The gates that have a pulse. In the job of a build, that is all of them."""
        return {name: gate for name, gate in self.gates.items() if isinstance(gate, Gate)}

    def key(self, name: str) -> str:
        """The place of a gate in a job file."""
        section = "sequences" if self.gates[name].steps else "gates"
        return f"{section}.{name}"


def charges_for_time(job: Job) -> bool:
    """Whether the job has noise, decay or a coupled neighbour."""
    has_zz = any(neighbour.coupling for neighbour in job.qubit.neighbours)
    return bool(job.noise) or any(decay_rates(job.qubit)) or has_zz


def with_settings(
    job: Job,
    *,
    options: Options | None = None,
    qubit: Qubit | None = None,
    noise: Mapping[Noise, Spectrum] | None = None,
) -> Job:
    """A changed copy, for work on one gate. `replace` would check all the job's gates again."""
    changed = copy.copy(job)
    vars(changed).update(options=options or job.options, qubit=qubit or job.qubit)
    vars(changed).update(noise=noise or job.noise)
    return changed


def check_names(names: list[str], key: str = "gates") -> None:
    """Allow only names that are plain text in a path, a page, a cell, a command and code."""
    if not 0 < len(names) <= MAX_GATES:
        raise InputError(
            f"has {len(names)} entries. Give 1 to {MAX_GATES:,}, such as [gates.x90].", key
        )
    kind = key.removesuffix("s")
    seen = set()
    for name in names:
        if not _NAME.fullmatch(name) or _WINDOWS_DEVICES.fullmatch(name):
            raise InputError(
                f"{shown(name)} cannot name a {kind}, because it also names a folder. Use "
                f"up to {MAX_NAME_LENGTH} ASCII letters, digits, _ and -, starting with a letter "
                "or digit, and no name that Windows reserves.",
                key,
            )
        if name.lower() in seen:
            raise InputError(f"{name!r} is used twice, letter case aside. Rename one.", key)
        seen.add(name.lower())
