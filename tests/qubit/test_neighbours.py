"""A qubit's neighbours, against closed forms and against all the qubits together in QuTiP."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from lab_frame import MHZ, Spectator
from qubit_cases import NEIGHBOUR, OTHER_NEIGHBOUR, Bench, fluxonium, neighbour, transmon

import walshcompile as wc
from walshcompile.qubit.models import model_of

BENCH = Bench(rate=2.4, full_scale=80, bessel=400)
DRAG = wc.gates.drag("pi/2", duration="7.5 ns", shape="cosine")
UNREFITTED = wc.Options(refit=False)
IDLE = wc.Pulse(1e-6, 0.0)


def ladder_with(*spectators, **keys):
    return wc.Qubit(anharmonicity="-220 MHz", neighbours=list(map(neighbour, spectators)), **keys)


def second_order_zz(other, anharmonicity=-220 * MHZ):
    """2 J² (1 / (Δ - α) - 1 / (Δ + β)) in rad/s."""
    pushes = 1 / (other.detuning - anharmonicity) - 1 / (other.detuning + other.anharmonicity)
    return 2e9 * other.coupling**2 * pushes


def test_crosstalk_on_resonance_turns_the_neighbour_by_its_share():
    beside = wc.Qubit(neighbours=[wc.Neighbour(detuning=0, crosstalk=0.1)])
    [error] = wc.static_scan(wc.gates.primitive("pi", duration="50 ns"), detuning=[0], qubit=beside)
    assert error == pytest.approx(math.sin(0.1 * math.pi / 2) ** 2)


@pytest.mark.parametrize("count", [1, 8])
def test_the_mean_shifts_of_many_neighbours_add_as_amplitudes(count):
    """An idle gives the phase ζτ n_a Σ m. Its error is the variance of that over all states."""
    weak = replace(NEIGHBOUR, coupling=0.3 * MHZ)
    phase = second_order_zz(weak) * IDLE.duration
    [error] = wc.static_scan(IDLE, detuning=[0], qubit=ladder_with(*[weak] * count))
    mean_square = (count**2 + count) / 8
    assert error == pytest.approx(phase**2 * (mean_square - (count / 4) ** 2), rel=2e-3)


def test_the_report_lists_each_neighbour_and_the_gate_fails_for_them():
    job = BENCH.job(ladder_with(NEIGHBOUR, OTHER_NEIGHBOUR), {"g": DRAG}, options=UNREFITTED)
    gate = wc.compile_job(job).gates["g"]
    alone = BENCH.gate(ladder_with(), DRAG, options=UNREFITTED)
    assert sum(gate.error.parts.values()) == pytest.approx(gate.total_error)
    assert gate.error.parts["neighbours"] == pytest.approx(gate.total_error - alone.total_error)
    assert sum(gate.error.neighbours) == pytest.approx(gate.error.parts["neighbours"])
    limit = wc.Budget(gate_error=1.1 * alone.total_error)
    assert not wc.compile_job(replace(job, budget=limit)).passed


@pytest.mark.long
def test_the_report_names_the_cause_and_each_zz(tmp_path):
    strong = replace(NEIGHBOUR, crosstalk=0.3)
    job = BENCH.job(ladder_with(strong, OTHER_NEIGHBOUR), {"g": DRAG}, options=UNREFITTED)
    build = wc.compile_job(job)
    entry = build.report()["gates"]["g"]
    assert "Most of it comes from the qubit's neighbours" in entry["reason"]
    rates = [math.tau * each["zz_hz"] for each in entry["neighbours"]]
    assert rates == pytest.approx(list(map(second_order_zz, (strong, OTHER_NEIGHBOUR))), rel=0.02)
    build.write(tmp_path / "build")
    assert "of which neighbours[1]" in (tmp_path / "build" / "report.html").read_text("utf-8")


@pytest.mark.long
@pytest.mark.parametrize(
    "describe",
    [
        lambda: transmon(2.0, neighbours=[NEIGHBOUR], t1=100, t2=120),
        lambda: transmon(2.0, neighbours=[NEIGHBOUR, OTHER_NEIGHBOUR]),
        lambda: transmon(2.0, 0, neighbours=[Spectator(60 * MHZ, 0, 3 * MHZ, 0.1)]),
        lambda: fluxonium(neighbours=[Spectator(70 * MHZ, 0, 1 * MHZ, 0.05)]),
    ],
    ids=["one", "two", "two levels", "fluxonium"],
)
def test_a_refitted_gate_errs_as_all_the_qubits_do_under_the_real_field(describe):
    qubit, chip = describe()
    pulse = wc.gates.primitive("pi/2", duration="10 ns", shape="cosine")
    gate = BENCH.gate(qubit, pulse, options=wc.Options(start_phase=0.3))
    true = BENCH.error(chip, gate.samples, pulse.target, [0.3])
    assert gate.total_error == pytest.approx(true, rel=0.03)


@pytest.mark.long
def test_the_refit_lowers_what_the_neighbour_adds():
    pulse = wc.gates.drag("pi/2", duration="12.5 ns", shape="cosine")
    refitted = BENCH.gate(ladder_with(NEIGHBOUR), pulse)
    unrefitted = BENCH.gate(ladder_with(NEIGHBOUR), pulse, options=UNREFITTED)
    assert refitted.passed
    assert refitted.error.neighbours[0] < unrefitted.error.neighbours[0] / 10


@pytest.mark.long
def test_what_a_neighbour_adds_is_averaged_over_strong_slow_noise():
    qubit = wc.Qubit(neighbours=[neighbour(Spectator(30 * MHZ, 0, 2 * MHZ))])
    bench = Bench(rate=0.1, full_scale=10)
    robust = wc.gates.corpse("pi", duration="260 ns")
    drift = wc.noise.QuasiStatic(rms="400 kHz", quantity="detuning")
    gate = bench.gate(qubit, robust, noise={"dephasing": drift}, options=UNREFITTED)

    detunings, weights = np.polynomial.hermite_e.hermegauss(15)
    by_node = wc.static_scan(
        gate.delivered, detuning=math.tau * 4e5 * detunings, target=robust.target, qubit=qubit
    )
    assert gate.total_error == pytest.approx(by_node @ weights / weights.sum(), rel=2e-3)
    noiseless = bench.gate(qubit, robust, options=UNREFITTED)
    assert gate.error.neighbours != pytest.approx(noiseless.error.neighbours, rel=4e-3)
    simulated = wc.simulate(gate.delivered, drift, target=robust.target, qubit=qubit, traces=400)
    scatter = simulated.gate_errors.std() / 20
    assert simulated.gate_errors.mean() == pytest.approx(gate.total_error, abs=3 * scatter)


@pytest.mark.long
def test_the_search_works_around_the_neighbour():
    job = wc.load_job(Path(__file__).parents[2] / "examples" / "transmon_on_chip.toml")
    gate = wc.compile_job(job).gates["x90"]
    assert gate.passed
    assert gate.total_error <= 1.2e-4
    _, chip = transmon(10.0, neighbours=[NEIGHBOUR])  # the job is in the rotating frame
    true = BENCH.error(chip, gate.samples, gate.gate.target)
    assert gate.stages["delivered"].gate_error == pytest.approx(true, abs=0.03 * gate.total_error)


@pytest.mark.parametrize("segments", [5, 400])
def test_the_gradients_match_differences(segments):
    random = np.random.default_rng(1)
    drive, change = random.normal(0, 1e8, (2, segments, 2)) @ [1, 1j]
    model = model_of(ladder_with(NEIGHBOUR, OTHER_NEIGHBOUR)).for_window(4e-9)

    def pulse(step):
        return wc.Pulse.from_drive(5e-9 / segments, drive + step * change)

    ahead, behind = (model.residuals(pulse(step), DRAG.target) for step in (1e-6, -1e-6))
    slopes = (model.gradients(pulse(0), DRAG.target).conj() @ change).real
    assert slopes == pytest.approx((ahead - behind) / 2e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("spectators", "complaint"),
    [
        (
            [Spectator(1 * MHZ, 0, 2 * MHZ)],
            r"neighbours\[0\]: is too near to tell apart.*\|10⟩ and \|01⟩",
        ),
        ([NEIGHBOUR, replace(NEIGHBOUR, detuning=-221 * MHZ)], r"neighbours\[1\].*\|11⟩ and \|20⟩"),
        ([NEIGHBOUR] * 17, "neighbours: has 17 entries. Keep the 16"),
    ],
)
def test_an_impossible_neighbour_is_refused_by_name(spectators, complaint):
    with pytest.raises(wc.InputError, match=complaint):
        ladder_with(*spectators)
