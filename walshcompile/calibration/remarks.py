"""What a fit tells its user, in sentences."""

from collections.abc import Sequence

import numpy as np

from ..build import Build
from ..io.results import Series
from .benchmarks import MeasuredBenchmark
from .estimates import Estimate
from .goodness import Goodness
from .joint_fit import JointFit

_MOST_LISTED = 10  # runs in a sentence
_MANY_ROWS = 0.25  # of all; if so many disagree, the data are hardly of these runs
_CLEARLY_OFF = 3.0  # standard errors; a smaller detuning has no side worth naming

DEAD = (
    "the results do not depend on the run. Check the readout and its threshold, and that the drive "
    "reaches the qubit."
)
UNSURE = "the noise turns some runs too far to be averaged. Use shorter runs."
ONLY_BENCHMARKS = "the rows give only a benchmark's lengths, so no parameter of the job was fitted."


def reason_of(goodness: Goodness, drift_note: str = "") -> str:
    """Why a fit passed or failed. Any `drift_note` is given as the cause of a failure."""
    rows = goodness.likelihood.rows
    measure = ""
    if (rows.shots > 0).all():
        degrees = f"{goodness.degrees_of_freedom:,.0f} degrees of freedom"
        measure = f" (χ² is {goodness.chi_square:,.0f} for {degrees})"
    if goodness.explains:
        return f"the model explains all {len(rows.runs):,} results{measure}."
    if any(map(goodness.is_faint, rows.signals())):
        return (
            "the signal hardly follows the runs. Check the readout, and that the data are of this "
            "build and in its order. If they are only noisy, average more shots."
        )
    sentences = [f"the model does not explain the results{measure}."]
    for name, runs in goodness.disagreeing_runs().items():
        listed = ", ".join(map(str, runs[:_MOST_LISTED]))
        more = f" and {len(runs) - _MOST_LISTED:,} more" if len(runs) > _MOST_LISTED else ""
        sentences.append(f"Runs of {name} that disagree: {listed}{more}.")
    if drift_note:
        sentences += [drift_note, "Play the runs in turn, with a few shots each time."]
    elif goodness.disagreeing.mean() > _MANY_ROWS:
        sentences.append(
            "Check that the data are of this build, that each row has its own run, and that the "
            "qubit did not drift."
        )
    else:
        sentences.append(
            "Measure them again. If they still disagree, the qubit drifts, or it or its line has "
            "something that the job leaves out."
        )
    return " ".join(sentences)


def data_notes(build: Build, series: Sequence[Series]) -> list[str]:
    """How headers were read, and which runs have no result."""
    notes = list(dict.fromkeys(entry.reading for entry in series if entry.reading))
    for entry in series:
        count = len(build.circuits[entry.name].runs)
        missing = np.setdiff1d(np.arange(count), entry.runs)
        if len(missing) and not entry.by_length:
            notes.append(f"{len(missing):,} of the {count:,} runs of {entry.name} have no result.")
    return notes


def fit_notes(fit: JointFit, estimates: Sequence[Estimate]) -> list[str]:
    """What a fit that explains its data has found besides its numbers."""
    notes = []
    contrast = fit.counts_levels((-1.0, 1.0))
    if contrast is not None and contrast[0] < 0:
        notes.append("The counts have 0 and 1 swapped. The fit allows for that.")
    if fit.drifts:
        notes.append(f"{fit.drift_note} The values are means, and their errors allow for it.")
    if fit.inverted_q:
        notes.append(
            "Q is the opposite of what the job says. The updated job has that in a mixer line, "
            "ahead of the others."
        )
    for estimate in estimates:
        if estimate.rival is not None:
            value, rival = (estimate.text(x) for x in (estimate.value, estimate.rival))
            notes.append(
                f"These runs cannot tell whether {estimate.name} is {value} or {rival}. Give it a "
                "tolerance that rules one out, or use a circuit with calibrate."
            )
        is_off = abs(estimate.value) > _CLEARLY_OFF * estimate.standard_error
        if estimate.name == "detuning" and estimate.determined and is_off:
            notes.append(_retuning_note(estimate, fit))
    return notes


def _retuning_note(detuning: Estimate, fit: JointFit) -> str:
    size = detuning.text(abs(detuning.value), detuning.digits)
    side, change = ("above", "raising") if detuning.value >= 0 else ("below", "lowering")
    note = (
        f"The qubit is {size} {side} the carrier. The updated job says so in qubit.detunings; "
        f"{change} the source by that much would do instead."
    )
    if fit.inverted_q is None:
        note += " These runs cannot tell that from the other side with Q inverted."
    if fit.search.mirrors_q:
        note += " The gates come out right either way."
    return note


def benchmark_sentence(name: str, benchmark: MeasuredBenchmark) -> str:
    """The measured error per Clifford beside the predicted one."""
    sentence = (
        f"{name}: the measured error per Clifford is {benchmark.error:.2e} ± "
        f"{benchmark.standard_error:.1e}, and the gates predict {benchmark.prediction:.2e}."
    )
    if benchmark.resolved:
        return sentence
    return f"{sentence} These lengths hardly show it. Add longer ones, or more samples."
