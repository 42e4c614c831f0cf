"""A compiled job: making one, writing it to a folder and reading it back."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .compiler.job import Job
from .compiler.pipeline import Progress, emit, judge
from .compiler.result import CompiledGate, Lowering
from .errors import InputError, WalshCompileError, located
from .hardware.backend import Files
from .hardware.codes import Codes
from .hardware.registry import backend_for
from .io.folder import Contents, read_folder, write_folder
from .io.gate_outputs import samples_npy, segments_csv
from .io.record import from_record, to_record
from .report.summary import summary
from .version import __version__

_RECORD = "build.json"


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
        lowerings = {name: gate.lowering for name, gate in self.gates.items()}
        return _judged(self.job, lowerings, self.files, codes, self.version)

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
    record = {"walshcompile": build.version, **to_record(job, lowerings)}
    records = {_RECORD: json.dumps(record, allow_nan=False).encode() + b"\n"}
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
    `progress` gets the number of gates done and in all.
    """
    if not isinstance(job, Job):
        raise InputError("must be a Job. Read a file with load_job first.", "job")
    lowerings, files = emit(job, progress)
    return _decoded(job, lowerings, files, __version__)


def load_build(folder: str | os.PathLike[str]) -> Build:
    """Read a build, check its checksums, then decode its artifacts again and judge them."""
    contents = read_folder(Path(folder))
    with located(source=str(folder)):
        try:
            record = json.loads(contents["records"][_RECORD])
            job, lowerings = from_record(record)
            version = str(record["walshcompile"])
        except WalshCompileError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
            raise InputError("is not a build's record. Compile again.", source=_RECORD) from None
        return _decoded(job, lowerings, _Listed(contents["artifacts"]), version)


class _Listed(dict[str, bytes]):
    """A build's artifacts, where one that the manifest leaves out is bad input."""

    def __missing__(self, path: str) -> bytes:
        raise InputError("is missing from the build. Compile the job again.", source=path)


def _decoded(job: Job, lowerings: Mapping[str, Lowering], files: Files, version: str) -> Build:
    codes = backend_for(job.device.model).decode(files, list(lowerings), job.device)
    return _judged(job, lowerings, files, codes, version)


def _judged(
    job: Job,
    lowerings: Mapping[str, Lowering],
    files: Files,
    codes: Mapping[str, Codes],
    version: str,
) -> Build:
    codebook, gates = backend_for(job.device.model).codebook(job.device), {}
    for name, lowering in lowerings.items():
        with located(job.key(name)):
            gates[name] = CompiledGate(lowering, judge(job, lowering, codes[name]), codebook)
    return Build(job, gates, files, version)
