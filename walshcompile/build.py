"""A compiled job: making one, writing it to a folder and reading it back."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .arguments import Progress
from .compiler.job import Job
from .compiler.pipeline import emit, judge
from .compiler.refusals import check_lines
from .compiler.result import CompiledGate, Judgement, Lowering
from .errors import InputError, located
from .hardware.backend import Files
from .hardware.codes import Codes
from .hardware.registry import backend_for
from .io.folder import Contents, read_folder, write_folder
from .io.gate_outputs import samples_npy, segments_csv
from .io.record import RECORD, build_record, read_record
from .optimal.making import search_count, with_gates_made
from .report.summary import summary
from .version import __version__

_SEARCH_STEPS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Build:
    """The target's `files` for a `job`, and what each of its `gates` delivers from those files."""

    job: Job
    gates: Mapping[str, CompiledGate]
    files: Files
    version: str = __version__  # of the walshcompile that compiled it

    @property
    def passed(self) -> bool:
        """Whether every gate is within the budget."""
        return all(gate.passed for gate in self.gates.values())

    def report(self) -> dict[str, Any]:
        """What report.json holds."""
        return summary(self.job, self.gates, self.version)

    def judged(self, codes: Mapping[str, Codes]) -> "Build":
        """The same build judged on other codes, such as those that an emulator would play."""
        lowered = {name: (gate.lowering, None) for name, gate in self.gates.items()}
        return _judged(self.job, lowered, self.files, self.version, codes)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the build. It replaces an earlier one there, and touches no other file."""
        write_folder(Path(folder), folder_contents(self))

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "over budget"
        return f"<Build of {', '.join(self.gates)} for {self.job.device.model}: {verdict}>"

    def _repr_html_(self) -> str:
        from .report.page import render_fragment, render_plots

        return render_fragment(self.job, self.gates, render_plots(self.job, self.gates))


def folder_contents(build: Build) -> Contents:
    """Every file of a build's folder but the manifest."""
    from .report.page import render_page, render_plots

    job, gates = build.job, build.gates
    lowerings = {name: gate.lowering for name, gate in gates.items()}
    record = build_record(job, lowerings, build.version)
    records = {RECORD: json.dumps(record, allow_nan=False).encode() + b"\n"}
    for name, gate in gates.items():
        records[f"{name}/segments.csv"] = segments_csv(gate.lowering, job.device.sample_rate)
        records[f"{name}/samples.npy"] = samples_npy(gate.samples)
    plots = render_plots(job, gates)
    reports = {
        "report.json": json.dumps(build.report(), indent=1, allow_nan=False).encode() + b"\n",
        "report.html": render_page(job, gates, plots, build.version).encode(),
        **{f"{name}/plot.svg": plot for name, plot in plots.items()},
    }
    return {"artifacts": build.files, "records": records, "reports": reports}


def compile_job(job: Job, *, progress: Progress | None = None) -> Build:
    """Compile every gate, and judge what decodes from the emitted files. Nothing is written.

    A gate over budget shows in `passed`; one that the device cannot play raises DeviceError.
    `progress` gets the number of gates done and in all, where a search counts as 100 more.
    """
    if not isinstance(job, Job):
        raise InputError("must be a Job. Read a file with load_job first.", "job")
    check_lines(job)
    searching, report = _SEARCH_STEPS * search_count(job), progress or (lambda done, total: None)
    total = searching + len(job.gates)
    job, known = with_gates_made(job, lambda done: report(int(_SEARCH_STEPS * done), total))
    return _judged(
        job, *emit(job, known, lambda done, _: report(searching + done, total)), __version__
    )


def load_build(folder: str | os.PathLike[str]) -> Build:
    """Read a build, check its checksums, then decode its artifacts again and judge them."""
    contents = read_folder(Path(folder))
    with located(source=str(folder)):
        job, lowerings, version = read_record(contents["records"].get(RECORD, b""))
        lowered = {name: (lowering, None) for name, lowering in lowerings.items()}
        return _judged(job, lowered, _Listed(contents["artifacts"]), version)


class _Listed(dict[str, bytes]):
    """A build's artifacts, where one that the manifest leaves out is bad input."""

    def __missing__(self, path: str) -> bytes:
        raise InputError("is missing from the build. Compile the job again.", source=path)


def _judged(
    job: Job,
    lowered: Mapping[str, tuple[Lowering, Judgement | None]],
    files: Files,
    version: str,
    codes: Mapping[str, Codes] | None = None,
) -> Build:
    """The build, judged on `codes` or else on what decodes from its files."""
    backend, gates = backend_for(job.device.model), {}
    codes = backend.decode(files, list(lowered), job.device) if codes is None else codes
    for name, (lowering, known) in lowered.items():
        with located(job.key(name)):
            # What decodes is nearly always what was encoded, and then its verdict is known.
            if known and codes[name].same_as(known.codes):
                judgement = replace(known, codes=codes[name])
            else:
                judgement = judge(job, lowering, codes[name])
        gates[name] = CompiledGate(lowering, judgement, backend.codebook(job.device))
    return Build(job, gates, files, version)
