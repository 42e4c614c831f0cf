"""A compiled job: making one, writing it to a folder and reading it back."""

import json
import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .arguments import Progress
from .circuits.compiling import buffer_names, encode_with_circuits, judge_circuit, scores_of
from .circuits.placing import Placement
from .circuits.probes import lowered_probes, probe_names
from .circuits.result import CompiledCircuit
from .circuits.work import judging_work, noise_work, play_count, writing_work
from .compiler.memory import check_memory
from .compiler.pipeline import judge, lower_all, work_of
from .compiler.refusals import check_lines
from .compiler.result import CompiledGate, Judgement, Lowering
from .errors import InputError, located
from .hardware.backend import Files
from .hardware.codes import Codes
from .hardware.registry import backend_for
from .io.build.folder import Contents, read_folder, write_folder
from .io.build.gate_outputs import samples_npy, segments_csv
from .io.build.playlists import playlist_json, playlist_path, read_playlist
from .io.build.record import RECORD, build_record, read_record
from .job import Job
from .progress import each, reporting_to, share
from .report.summary import summary
from .search.optimal.making import search_count, with_gates_made
from .version import __version__

_FITTING_UNITS = 3  # for fitting a measured line
_SEARCH_UNITS = 100  # what `compile_job` tells its callback for a search, where a gate counts 1

# Rough measures of time, which only steer the display of progress.
_CIRCUIT_WORK = 20  # judging a circuit, in the units of `work_of`
_PROBES_SHARE = 0.02  # of what is left of a compile once its gates are lowered
_ENCODING_SHARE = 0.4  # of what is left after that
_CIRCUIT_ENCODING_SHARE = 0.1  # the same for a job with circuits, which have yet to be judged
_JUDGING_PER_WRITING = 0.5  # of a circuit's scores, before it is known what they hold
_PLOTTING_SHARE = 0.85  # of making a folder's files


@dataclass(frozen=True, eq=False, repr=False)
class Build:
    """The result of a compile: the files for the instrument, and what each gate delivers.

    `compile_job` and `load_build` make one.

    Attributes:
        job: The job, with each gate as it was made or found.
        gates: The compiled gates, by name.
        files: The instrument's files as bytes, by path.
        version: The version of walshcompile that compiled it.
        circuits: The compiled circuits, by name.
        probes: The pulses that the compiler made for circuits with `calibrate`, by name.

    Example:
        >>> build = wc.compile_job(wc.load_job(wc.init()))
        >>> build.passed, build.gates["x90"].samples.shape
        (True, (224, 2))
    """

    job: Job
    gates: Mapping[str, CompiledGate]
    files: Files
    version: str = __version__  # of the walshcompile that compiled it
    circuits: Mapping[str, CompiledCircuit] = field(default_factory=dict)
    probes: Mapping[str, CompiledGate] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether every gate and circuit is within the budget."""
        gates_pass = all(gate.passed for gate in self.gates.values())
        return gates_pass and all(circuit.passed for circuit in self.circuits.values())

    def report(self) -> dict[str, Any]:
        """What report.json holds."""
        return summary(self.job, self.gates, self.circuits, self.version)

    def judged(self, codes: Mapping[str, Codes]) -> "Build":
        """The same build judged on other codes, such as those that an emulator would play."""
        lowerings = _lowerings_of(self)
        placements = placements_of(self)
        job = _with_probes(self.job, lowerings)
        return _judged(job, lowerings, placements, self.files, self.version, codes=codes)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the build. It replaces an earlier one there, and touches no other file."""
        write_folder(Path(folder), folder_contents(self))

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "over budget"
        names = ", ".join([*self.gates, *self.circuits])
        return f"<Build of {names} for {self.job.device.model}: {verdict}>"

    def _repr_html_(self) -> str:
        from .report.page import render_fragment, render_plots

        plots = render_plots(self.job, self.gates, self.circuits)
        return render_fragment(self.job, self.gates, self.circuits, plots)


def _lowerings_of(build: Build) -> dict[str, Lowering]:
    return {name: gate.lowering for name, gate in {**build.gates, **build.probes}.items()}


def _with_probes(job: Job, lowerings: Mapping[str, Lowering]) -> Job:
    """The job as a target and a folder hold it: any probe that is lowered is one more gate."""
    probes = {name: lowered.gate for name, lowered in lowerings.items() if name not in job.gates}
    return replace(job, gates={**job.gates, **probes}) if probes else job


def placements_of(build: Build) -> dict[str, Placement]:
    """Where each circuit's gates lie in its runs."""
    return {name: circuit.contexts.decoded.placement for name, circuit in build.circuits.items()}


def waveform_names(build: Build) -> list[str]:
    """All that the target holds as gates. On some targets the runs of circuits are among them."""
    return [*build.gates, *build.probes, *buffer_names(placements_of(build))]


def folder_contents(build: Build) -> Contents:
    """Every file of a build's folder but the manifest."""
    from .report.page import render_page, render_plots

    job = build.job
    gates = build.gates
    lowerings = _lowerings_of(build)
    record = build_record(_with_probes(job, lowerings), lowerings, build.version)
    records = {RECORD: json.dumps(record, allow_nan=False).encode() + b"\n"}
    for name, gate in {**gates, **build.probes}.items():
        records[f"{name}/segments.csv"] = segments_csv(gate.lowering, job.device.sample_rate)
        records[f"{name}/samples.npy"] = samples_npy(gate.samples)
    for name, placement in placements_of(build).items():
        records[playlist_path(name)] = playlist_json(placement)
    noisy = [noise_work(circuit) for circuit in build.circuits.values()]
    with share(sum(noisy) / (sum(noisy) + len(gates) + len(noisy))):
        for circuit in each(build.circuits.values(), noisy):
            _ = circuit.outcomes  # which are kept for the plots and the reports
    with share(_PLOTTING_SHARE):
        plots = render_plots(job, gates, build.circuits)
    reports = {
        "report.json": json.dumps(build.report(), indent=1, allow_nan=False).encode() + b"\n",
        "report.html": render_page(job, gates, build.circuits, plots, build.version).encode(),
        **{f"{name}/plot.svg": plot for name, plot in plots.items()},
    }
    return {"artifacts": build.files, "records": records, "reports": reports}


def compile_job(job: Job, *, progress: Progress | None = None) -> Build:
    """Compile every gate and circuit, then decode the emitted files and judge what they deliver.

    Nothing is written to disk. A gate that is over budget raises no error: look at `passed`.

    Args:
        job: The job.
        progress: Called with the work done and in all. Each gate counts 1, and each search 100.

    Raises:
        DeviceError: The device cannot play a gate.

    Example:
        >>> build = wc.compile_job(wc.load_job(wc.init()))
        >>> build.passed
        True
    """
    if not isinstance(job, Job):
        raise InputError("must be a Job. Read a file with load_job first.", "job")
    searching = _SEARCH_UNITS * search_count(job)
    with share(_FITTING_UNITS / (_FITTING_UNITS + searching)) if searching else nullcontext():
        check_lines(job)
    total = searching + len(job.gates)
    writing = writing_work(job)
    with share(writing / (writing + total + _JUDGING_PER_WRITING * writing)):
        scores = scores_of(job)
    runs = [score for circuit_scores in scores.values() for score in circuit_scores]
    check_memory(job, play_count(runs))
    gates_share = total / (total + judging_work(job, runs))
    with share(gates_share), reporting_to(progress, total):
        with share(searching / total):
            job, searched = with_gates_made(job)
        lowered = lower_all(job, searched)
    with share(_PROBES_SHARE):
        lowered |= lowered_probes(job)
    lowerings = {name: gate.lowering for name, gate in lowered.items()}
    job = _with_probes(job, lowerings)
    judgements = {name: gate.judgement for name, gate in lowered.items()}
    codes = {name: judgement.codes for name, judgement in judgements.items()}
    with share(_CIRCUIT_ENCODING_SHARE if job.circuits else _ENCODING_SHARE):
        placements, files = encode_with_circuits(job, scores, lowerings, codes)
    return _judged(job, lowerings, placements, files, __version__, known=judgements)


def load_build(folder: str | os.PathLike[str]) -> Build:
    """Read a build, check its checksums, then decode its files again and judge them.

    Args:
        folder: The folder that `Build.write` or `walshcompile compile` wrote.

    Example:
        >>> _ = wc.compile_job(wc.load_job(wc.init())).write("first")
        >>> wc.load_build("first").passed
        True
    """
    contents = read_folder(Path(folder))
    with located(source=str(folder)):
        job, lowerings, version = read_record(contents["records"].get(RECORD, b""))
        records = _ListedFiles(contents["records"])
        placements = {
            name: read_playlist(records[playlist_path(name)], name, job) for name in job.circuits
        }
        return _judged(job, lowerings, placements, _ListedFiles(contents["artifacts"]), version)


class _ListedFiles(dict[str, bytes]):
    """A build's files, where one that the manifest leaves out is bad input."""

    def __missing__(self, path: str) -> bytes:
        raise InputError("is missing from the build. Compile the job again.", source=path)


def _judged(
    job: Job,
    lowerings: Mapping[str, Lowering],
    placements: Mapping[str, Placement],
    files: Files,
    version: str,
    *,
    codes: Mapping[str, Codes] | None = None,
    known: Mapping[str, Judgement] | None = None,
) -> Build:
    """The build, judged on `codes` where those are given, and else on what decodes from its files.

    `known` has the judgements of the codes that were encoded, if a compile has just made them. The
    `job` has any probes among its gates, and the build's job does not.
    """
    backend = backend_for(job.device.model)
    known = known or {}
    codes = codes or {}
    names = [*lowerings, *buffer_names(placements)]
    if any(name not in codes for name in names):
        codes = {**backend.decode(files, names, job.device), **codes}
    obstacles = backend.obstacles({name: codes[name] for name in lowerings}, job.device)

    work = [0 if name in known else work_of(codes[name].length) for name in lowerings]
    work += [_CIRCUIT_WORK] * len(placements)
    probed = probe_names(job)
    gates: dict[str, CompiledGate] = {}
    circuits = {}
    for name in each([*lowerings, *placements], work):
        if name in placements:  # the circuits come last, since they need the gates
            circuits[name] = judge_circuit(job, name, placements[name], gates, files, codes)
            continue
        with located(job.key(name)):
            judgement = _judgement_of(job, lowerings[name], codes[name], known.get(name))
        if name in probed:
            judgement = replace(judgement, checks=())
        if name in obstacles:
            judgement = replace(judgement, obstacle=obstacles[name])
        gates[name] = CompiledGate(lowerings[name], judgement, backend.codebook(job.device))
    probes = {name: gates.pop(name) for name in probed}
    if probes:
        job = replace(job, gates={name: job.gates[name] for name in gates})
    return Build(job, gates, files, version, circuits, probes)


def _judgement_of(job: Job, lowering: Lowering, codes: Codes, known: Judgement | None) -> Judgement:
    """What decodes is nearly always what was encoded, and then its verdict is `known`."""
    if known and codes.same_as(known.codes):
        return replace(known, codes=codes)
    return judge(job, lowering, codes)
