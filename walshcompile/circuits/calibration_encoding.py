"""Fitting the runs of a circuit with `calibrate` or `spectroscopy` into the target's memory."""

import math
from collections.abc import Mapping, Sequence

from ..circuit import LEAST_DEPTH, plan_of
from ..compiler.result import Lowering
from ..errors import DeviceError
from ..hardware.codes import Codes
from ..hardware.registry import backend_for
from ..job import Job
from .calibration_runs import Limits, PlannedRun, ProbePlay, RunPlanner
from .encoding import CircuitEncoder, EncodedCircuit
from .probes import probe_name
from .score import Composer, Score
from .spectroscopy_runs import SpectroscopyPlanner

_MOST_SAMPLES = 2**23  # in all buffers of one circuit, so that its build is quick to write and send
_SHORTER = 0.8  # the longest run shrinks by this until all fit
_ATTEMPTS = 6  # after so many, the runs' size cannot be why the target refuses them
_FEWER_PLAYS = 3  # the plays in a run are divided by this each time that a sequencer refuses
_SMALLER_ROOM = 0.7  # the room for buffers shrinks by this each time that another target does


def encode_calibration(
    job: Job, name: str, lowerings: Mapping[str, Lowering], stored: Mapping[str, Codes]
) -> EncodedCircuit:
    """Choose the runs and encode them, beside the buffers that are `stored` already."""
    planner_class = SpectroscopyPlanner if job.circuits[name].spectroscopy else RunPlanner
    planner = planner_class(job, name, lowerings)
    backend = backend_for(job.device.model)
    limits = planner.limits
    room = _room(job, name, stored)
    for attempts_left in reversed(range(_ATTEMPTS)):
        fitting = _within_memory(job, planner, limits, room)
        scores = _scores(job, name, planner.runs(fitting))
        try:
            encoded = CircuitEncoder(job, name, scores, lowerings, stored, _MOST_SAMPLES).encode()
            if encoded.buffers and job.device.max_samples:
                backend.encode({**stored, **encoded.buffers}, job.device)  # it may round them up
            break
        except DeviceError:
            if not attempts_left:
                raise
            if backend.sequencer(job.device):
                limits = limits._replace(plays=max(limits.plays // _FEWER_PLAYS, LEAST_DEPTH))
            room = int(room * _SMALLER_ROOM)
    return encoded.with_notes(planner.notes(fitting))


def _within_memory(job: Job, planner: RunPlanner, limits: Limits, room: int) -> Limits:
    """The limits, with the longest run cut short until `room` samples hold all buffers."""
    device = job.device
    backend = backend_for(device.model)
    if backend.sequencer(device):  # a wait takes none of its memory
        return limits
    layout = backend.layout(next(iter(job.made_gates.values())), device)
    has_no_memory = backend.takes_playlists and device.max_samples is None
    cut = limits
    runs = planner.runs(limits)
    longest = planner.longest(runs)
    while True:
        lengths = [layout.lead + planner.samples_in(run.steps) + layout.tail for run in runs]
        if sum(backend.buffer_length(length + 1, device) for length in lengths) <= room:
            return cut
        longest *= _SHORTER
        if has_no_memory and longest < planner.needed_duration:
            return limits  # the runs are then kept as a play list
        if longest * device.sample_rate < 1:
            raise DeviceError(f"has too many runs for {room:,} samples. Ask for fewer.")
        cut = limits._replace(duration=longest)
        runs = planner.runs(cut)


def _room(job: Job, name: str, stored: Mapping[str, Codes]) -> int:
    """The samples that this circuit may take. Later circuits of its kind get as many."""
    if job.device.max_samples is None:
        return _MOST_SAMPLES
    calibrating = [key for key, circuit in job.circuits.items() if plan_of(circuit)]
    free = job.device.max_samples - sum(codes.length for codes in stored.values())
    return max(min(free // (len(calibrating) - calibrating.index(name)), _MOST_SAMPLES), 0)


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
