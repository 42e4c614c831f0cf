"""Fitting the runs of a circuit with `calibrate` into the target's memory."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..circuit import LEAST_DEPTH
from ..compiler.result import Lowering
from ..errors import DeviceError
from ..hardware.codes import Codes
from ..hardware.registry import backend_for
from ..job import Job
from ..units import format_time
from .calibration_runs import Limits, PlannedRun, ProbePlay, RunPlanner
from .encoding import CircuitEncoder, EncodedCircuit
from .probes import probe_name
from .score import Composer, Score

_MOST_SAMPLES = 2**23  # in all buffers of one circuit, so that its build is quick to write and send
_SHORTER = 0.8  # the longest run shrinks by this until all fit
_ATTEMPTS = 6  # after so many, the runs' size cannot be why the target refuses them
_FEWER_PLAYS = 3  # the plays in a run are divided by this each time that a sequencer refuses
_SMALLER_ROOM = 0.7  # the room for buffers shrinks by this each time that another target does
_SHOWS_DECAY = 0.1  # of T1 or T2; shorter runs hardly show it


def encode_calibration(
    job: Job, name: str, lowerings: Mapping[str, Lowering], stored: Mapping[str, Codes]
) -> EncodedCircuit:
    """Choose the runs and encode them, beside the buffers that are `stored` already."""
    planner = RunPlanner(job, name, lowerings)
    backend = backend_for(job.device.model)
    limits = planner.limits
    room = _room(job, name, stored)
    for attempts_left in reversed(range(_ATTEMPTS)):
        runs = _within_memory(job, planner, limits, room)
        try:
            encoded = CircuitEncoder(
                job, name, _scores(job, name, runs), lowerings, stored
            ).encode()
            if encoded.buffers and job.device.max_samples:
                backend.encode({**stored, **encoded.buffers}, job.device)  # it may round them up
            break
        except DeviceError:
            if not attempts_left:
                raise
            if backend.sequencer(job.device):
                limits = limits._replace(plays=max(limits.plays // _FEWER_PLAYS, LEAST_DEPTH))
            room = int(room * _SMALLER_ROOM)
    longest = _longest(job, planner, runs)
    if longest >= _SHOWS_DECAY * planner.slowest_decay:
        return encoded
    note = (
        f"The runs can last {format_time(longest, 2)} at most, which hardly shows a decay over "
        f"{format_time(planner.slowest_decay, 2)}."
    )
    return replace(encoded, placement=encoded.placement.with_notes([note]))


def _within_memory(job: Job, planner: RunPlanner, limits: Limits, room: int) -> list[PlannedRun]:
    """The runs, with the longest cut short until `room` samples hold all their buffers."""
    device = job.device
    backend = backend_for(device.model)
    whole_runs = planner.runs(limits)
    if backend.sequencer(device):  # a wait takes none of its memory
        return whole_runs
    layout = backend.layout(next(iter(job.made_gates.values())), device)
    runs = whole_runs
    longest = _longest(job, planner, runs)
    while True:
        lengths = [layout.lead + planner.samples_in(run.steps) + layout.tail for run in runs]
        if sum(backend.buffer_length(length + 1, device) for length in lengths) <= room:
            break
        longest *= _SHORTER
        if longest * device.sample_rate < 1:
            raise DeviceError(
                f"has too many runs for {room:,} samples. Ask for fewer.", "calibrate"
            )
        runs = planner.runs(limits._replace(duration=longest))
    has_no_memory = backend.takes_playlists and device.max_samples is None
    if has_no_memory and longest < _SHOWS_DECAY * planner.slowest_decay:
        return whole_runs  # which are then kept as a play list
    return runs


def _room(job: Job, name: str, stored: Mapping[str, Codes]) -> int:
    """The samples that this circuit may take. Later circuits with `calibrate` get as many."""
    if job.device.max_samples is None:
        return _MOST_SAMPLES
    calibrating = [key for key, circuit in job.circuits.items() if circuit.calibrate]
    free = job.device.max_samples - sum(codes.length for codes in stored.values())
    return max(min(free // (len(calibrating) - calibrating.index(name)), _MOST_SAMPLES), 0)


def _longest(job: Job, planner: RunPlanner, runs: Sequence[PlannedRun]) -> float:
    """How long the longest of the runs lasts, in s."""
    return max(planner.samples_in(run.steps) for run in runs) / job.device.sample_rate


def _scores(job: Job, name: str, runs: Sequence[PlannedRun]) -> list[Score]:
    composer = Composer(job.circuits[name], {key: gate.target for key, gate in job.gates.items()})
    for run in runs:
        composer.begin_run(**{run.label: run.depth})
        for step in run.steps:
            if isinstance(step, ProbePlay):
                composer.play(probe_name(name, step.probe), step.quarters * math.pi / 2, step.scale)
            else:
                composer.wait(step)
    return composer.scores
