"""The job with what a fit has found."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..build import Build
from ..job import Job
from ..limits import MAX_TOLERANCES
from ..noise_spectra.base import Noise
from ..qubit.parameters import Qubit, detuned, mean_detuning
from ..search.optimal.request import OptimalRequest
from ..signal_path.kinds.mixer import Mixer
from ..signal_path.line import Line
from ..units import to_digits
from ..verdict.cases import nominal_value, tolerances
from .estimates import Estimate, parameter_name
from .unknowns import Unknowns

_TOLERANCE = 3.0  # standard errors; a Gaussian exceeds that in 0.3% of its draws
_LOOSEST = 1.5  # times the job's tolerance; a value that is known less well does not replace it
_LARGEST_SHARE = 0.9  # of the way to a limit; a corner of the tolerances must still make sense
_NOISES: dict[str, Noise] = {"detuning_rms": "dephasing", "amplitude_rms": "amplitude"}


class _Change(NamedTuple):
    """A new `value` and its `tolerance` in SI. A tolerance of 0 stands for none."""

    value: float
    tolerance: float


def updated_job(
    build: Build, unknowns: Unknowns, estimates: Sequence[Estimate], inverted: bool
) -> Job:
    """The build's job with the estimates, and with a mixer if Q is `inverted`.

    Its optimal gates are to be searched for again.
    """
    job = build.job
    known = {parameter_name(key): width for key, width in tolerances(job).items()}
    changes = {}
    for estimate in estimates:
        change = _change_for(estimate, known.get(estimate.name, 0.0))
        if change is not None:
            changes[estimate.name] = change
    # A job can have only so many tolerances. Those of the times matter least.
    for name in ("t1", "t2", "anharmonicity", "detuning", "full_scale_rabi"):
        uncertain = known.keys() | {key for key in changes if changes[key].tolerance}
        if len(uncertain) > MAX_TOLERANCES and name in changes and name not in known:
            changes[name] = changes[name]._replace(tolerance=0.0)

    device = job.device
    if "full_scale_rabi" in changes:
        device = _changed(device, {"full_scale_rabi": changes["full_scale_rabi"]})
    noise = dict(job.noise)
    for name, kind in _NOISES.items():
        if name in changes:
            noise[kind] = unknowns.slow_noises[kind].spectrum_with(changes[name].value ** 2)
    lines = _lines(unknowns, changes)
    return replace(
        with_requests(build),
        device=device,
        qubit=_qubit(job.qubit, changes),
        noise=noise,
        lines=_with_q_inverted(lines) if inverted else lines,
    )


def with_requests(build: Build) -> Job:
    """The build's job, with each gate that a search has found turned back into its request."""
    gates = dict(build.job.gates)
    for name, compiled in build.gates.items():
        if compiled.lowering.search is not None:
            gate = gates[name]
            gates[name] = OptimalRequest(
                target=gate.target, family=gate.family, parameters=gate.parameters
            )
    return replace(build.job, gates=gates)


def _change_for(estimate: Estimate, known_tolerance: float) -> _Change | None:
    """What to write for an estimate, rounded as it is shown, or None to leave the job's value."""
    scale = math.tau if estimate.unit == "Hz" else 1.0
    if not estimate.determined:
        if estimate.limit is None:
            return None
        # The data may rule the job's value out without showing the true one.
        is_time = estimate.unit == "s"
        is_ruled_out = (
            estimate.stated < estimate.limit if is_time else estimate.stated > estimate.limit
        )
        return _Change(scale * to_digits(estimate.limit, 2), 0.0) if is_ruled_out else None
    tolerance = scale * to_digits(_TOLERANCE * estimate.standard_error, 2)
    agrees = scale * abs(estimate.value - estimate.stated) <= tolerance
    if agrees and tolerance > _LOOSEST * known_tolerance > 0:
        return None
    value = scale * to_digits(estimate.value, estimate.digits)
    return _Change(value, 0.0 if estimate.name in _NOISES else tolerance)


def _changed(owner: Any, changes: dict[str, _Change], **others: Any) -> Any:
    """A copy of a device, a line or a qubit, with these values and their tolerances."""
    widths = {**owner.tolerance, **{name: change.tolerance for name, change in changes.items()}}
    values = {name: change.value for name, change in changes.items() if hasattr(owner, name)}
    kept = {name: width for name, width in widths.items() if width}
    return replace(owner, **{**values, **others}, tolerance=kept)


def _qubit(qubit: Qubit, changes: dict[str, _Change]) -> Qubit:
    own: dict[str, _Change] = {
        name: changes[name] for name in ("detuning", "anharmonicity", "t1", "t2") if name in changes
    }
    others: dict[str, Any] = {}
    if "detuning" in own:
        qubit = detuned(qubit, own["detuning"].value - mean_detuning(qubit))
    t1 = own["t1"].value if "t1" in own else qubit.t1
    t2 = own["t2"].value if "t2" in own else qubit.t2
    if t1 and t2 and t2 > 2 * t1:  # which no qubit has, so the one that was not measured gives way
        others |= {"t2": 2 * t1} if "t1" in own else {"t1": t2 / 2}
    changed: Qubit = _changed(qubit, own, **others)
    return changed


def _lines(unknowns: Unknowns, changes: dict[str, _Change]) -> tuple[Line, ...]:
    lines = list(unknowns.job.lines)
    for key in unknowns.shapes:
        if isinstance(key.owner, int) and parameter_name(key) in changes:
            value, tolerance = changes[parameter_name(key)]
            least, most = unknowns.shape_limits(key)
            shift = value - nominal_value(unknowns.job, key)
            tolerance = min(tolerance, _LARGEST_SHARE * min(shift - least, most - shift))
            lines[key.owner] = _changed(lines[key.owner], {key.name: _Change(value, tolerance)})
    return tuple(lines)


def _with_q_inverted(lines: tuple[Line, ...]) -> tuple[Line, ...]:
    """The lines with the generator's Q inverted ahead of them all."""
    if lines and isinstance(lines[0], Mixer):
        return replace(lines[0], invert_q=not lines[0].invert_q), *lines[1:]
    return Mixer(invert_q=True), *lines
