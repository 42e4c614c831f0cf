"""The *probes*: plain pulses that `calibrate` and `spectroscopy` play in place of the job's gates.

A robust gate hides the errors that a calibration must find. So a probe is never refitted, and no
budget applies to it. Probes are stored and played like gates, under names such as "tune-x90".
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..circuit import plan_of
from ..compiler.pipeline import Lowered, lower
from ..errors import InputError, located
from ..families.direct import primitive
from ..gate import Gate
from ..hardware.codes import Real
from ..hardware.registry import backend_for
from ..job import Job, with_settings
from ..pulse import Pulse
from ..qubit.models import model_of
from ..rotations import rotation
from ..signal_path.chain import bare_grid
from ..signal_path.line import LinearLine

QUARTER_TURN = "x90"
HALF_TURN = "x180"
_FAMILY = "probe"

_LEVEL = 0.8  # of full scale, which leaves room to correct a turned probe for a mixer
_OFFSET_OVER_RATE = 10  # a smooth quarter turn then lasts nearly seven cycles of a leak
_MEAN_OF_ENVELOPE = 3 / 8  # of sin⁴
_TONE_OVER_RATE = 4  # a tone this far off resonance shifts the qubit, and hardly excites it
_TONE_CYCLES = 8  # in one play, so that its envelope rises slowly beside its offset
_FEWEST_ROWS_IN_CYCLE = 3
_TONE_CHOICES = 16  # offsets that are compared, on each side of the carrier
_DRIVES_IN_CYCLE = 8  # of the shortest drive, at the top of the band
_DRIVE_RATIO = 4  # between the lengths of the drives
_MOST_DRIVE_SAMPLES = 2**16  # a sequencer must hold each drive at several scales
_MOST_SMOOTH_SAMPLES = 2**11  # the same if each sample has a level of its own, which is slower
_DRIVES_IN_MEMORY = 256  # the target's memory holds so many of the longest


def probe_name(circuit: str, probe: str) -> str:
    """The name in a build of one of that circuit's probes."""
    return f"{circuit}-{probe}"


def probe_names(job: Job, circuit: str | None = None) -> list[str]:
    """Those of the job's gates that are probes of that circuit, or by default of any."""
    calibrating = [name for name, entry in job.circuits.items() if plan_of(entry)]
    owners = calibrating if circuit is None else [circuit]
    return [
        name
        for name, gate in job.gates.items()
        if gate.family == _FAMILY and name.rpartition("-")[0] in owners
    ]


def lowered_probes(job: Job) -> dict[str, Lowered]:
    """The probes of all the job's circuits as codes, by name."""
    probes = {}
    plain = with_settings(job, options=replace(job.options, refit=False, timing="uniform"))
    taken = {name.lower() for name in (*job.gates, *job.circuits)}
    for circuit_name, circuit in job.circuits.items():
        if not plan_of(circuit):
            continue
        with located(f"circuits.{circuit_name}"):
            for probe, gate in _probes(job, circuit.spectroscopy).items():
                name = probe_name(circuit_name, probe)
                if name.lower() in taken:
                    raise InputError(f"needs the name {name} for a pulse of its own. Rename it.")
                probes[name] = lower(plain, replace(gate, family=_FAMILY))
    return probes


def playable_quarters(job: Job) -> tuple[int, ...]:
    """The axes that the target can drive about, in quarter turns from x."""
    codebook = backend_for(job.device.model).codebook(job.device)
    if not isinstance(codebook, Real) or job.device.intermediate_frequency:
        return (0, 1, 2, 3)
    return (0, 2) if codebook.signed else (0,)


def _probes(job: Job, spectroscopy: Mapping[str, Any] | None) -> dict[str, Gate]:
    """A quarter turn, and the longer turns for `spectroscopy`.

    A calibration has instead a tone for each uncertain parameter of a filter.
    """
    limit = max(gate.max_rabi or math.inf for gate in job.made_gates.values())
    rate = min(_LEVEL * job.device.full_scale_rabi, limit)
    square = primitive(math.pi / 2, max_rabi=rate)
    layout = backend_for(job.device.model).layout(square, job.device)
    row = layout.step * layout.min_steps / job.device.sample_rate
    transitions = [other for other in model_of(job.qubit).transitions if other.strength]
    if transitions:  # a weak one counts as further off
        nearest = min(abs(other.offset) / min(other.strength, 1) for other in transitions)
        rate = min(rate, nearest / _OFFSET_OVER_RATE)
    angles = {QUARTER_TURN: math.pi / 2}
    if spectroscopy:
        angles |= _spectroscopy_angles(job, spectroscopy, rate, is_smooth=bool(transitions))
    if transitions:
        probes = {name: _smooth_turn(angle, rate, row) for name, angle in angles.items()}
    else:
        probes = {name: primitive(angle, max_rabi=rate) for name, angle in angles.items()}
    if 1 in playable_quarters(job) and not spectroscopy:
        for number, offset in enumerate(_tone_offsets(job, rate, row), 1):
            probes[f"tone{number}"] = _tone(offset, rate, row)
    return probes


def _spectroscopy_angles(
    job: Job, keys: Mapping[str, Any], rate: float, *, is_smooth: bool
) -> dict[str, float]:
    """By name, the angle in rad of each further probe that peaks at `rate` rad/s.

    Dephasing needs a half turn. Amplitude noise needs *drives* of rising lengths, from which a few
    plays make half a cycle of any frequency in the band. Each is a number of whole turns, if one
    fits, since those undo a static detuning.
    """
    if keys["noise"] == "dephasing":
        return {HALF_TURN: math.pi}
    low, high = keys["band"]
    most_samples: float = _MOST_SMOOTH_SAMPLES if is_smooth else _MOST_DRIVE_SAMPLES
    most_samples = min(most_samples, (job.device.max_samples or math.inf) / _DRIVES_IN_MEMORY)
    longest = min(math.pi / low / 2, most_samples / job.device.sample_rate)
    shortest = min(math.tau / high / _DRIVES_IN_CYCLE, longest)
    mean_rate = _MEAN_OF_ENVELOPE * rate if is_smooth else rate
    angle = math.tau * math.floor(mean_rate * shortest / math.tau) or math.pi / 2
    angles: dict[str, float] = {}
    while not angles or angle <= mean_rate * longest:
        angles[f"drive{len(angles) + 1}"] = angle
        angle *= _DRIVE_RATIO
    return angles


def _smooth_turn(angle: float, rate: float, row: float) -> Gate:
    """One by `angle` under a sin⁴ envelope that peaks at about `rate` rad/s, in rows of `row` s.

    The leaks of a thousand plays may add in step, so each must leak far less than a gate may. The
    spectrum of this envelope falls as the fifth power of the offset.
    """
    rows = max(math.ceil(angle / (_MEAN_OF_ENVELOPE * rate * row)), _FEWEST_ROWS_IN_CYCLE)
    envelope = np.sin(math.pi * (np.arange(rows) + 0.5) / rows) ** 4
    return Gate(Pulse(row, angle * envelope / (row * envelope.sum())), rotation(angle))


def _tone_offsets(job: Job, rate: float, row: float) -> list[float]:
    """For each uncertain parameter of a filter, the offset in rad/s at which a tone shows it best.

    A tone of the Rabi rate Ω at the offset ω moves the qubit's frequency by about |H(ω)|² Ω² / 2ω,
    which is its AC Stark shift. H is the line's response. `rate` is the largest Ω, and a level
    lasts at least `row` s.
    """
    highest = math.tau / (_FEWEST_ROWS_IN_CYCLE * row)
    offsets = np.geomspace(min(rate, highest) / 2, highest, _TONE_CHOICES)
    offsets = np.append(offsets, -offsets)
    # A tone on the side of the leaking transition could drive that.
    offsets = offsets[offsets * model_of(job.qubit).leakage_offset <= 0]
    shifts = np.minimum(rate, np.abs(offsets) / _TONE_OVER_RATE) ** 2 / np.abs(offsets)

    grid = bare_grid(job.device)
    chosen: list[float] = []
    for line in job.lines:
        if not isinstance(line, LinearLine):
            continue
        for name, width in line.tolerance.items():
            changes: dict[str, Any] = {name: getattr(line, name) + width, "tolerance": {}}
            other = replace(line, **changes)
            differences = [other.passes(x, grid) ** 2 - line.passes(x, grid) ** 2 for x in offsets]
            merits = np.where(np.isin(np.abs(offsets), np.abs(chosen)), 0, np.abs(differences))
            chosen.append(float(offsets[(merits * shifts).argmax()]))
    return chosen


def _tone(offset: float, rate: float, row: float) -> Gate:
    """A tone `offset` rad/s off the carrier under a sin² envelope, in rows of `row` s."""
    rows = math.ceil(_TONE_CYCLES * math.tau / (abs(offset) * row))
    middles = np.arange(rows) + 0.5
    envelope = min(rate, abs(offset) / _TONE_OVER_RATE) * np.sin(math.pi * middles / rows) ** 2
    pulse = Pulse(row, envelope, offset * row * middles)
    return Gate(pulse, pulse.unitary())
