"""Counter-rotating terms and stated levels, against QuTiP in the laboratory's frame."""

import math
from dataclasses import replace

import numpy as np
import pytest
from lab_frame import MHZ, envelope
from qubit_cases import FIVE_PHASES, FLUXONIUM, Bench, fluxonium, spin_one, stated, transmon
from quick_cases import quick_only

import walshcompile as wc
from walshcompile.qubit.model import Carrier
from walshcompile.qubit.models import model_of

BARE = Bench(rate=1, full_scale=60)
FILTERED = Bench(rate=2.4, full_scale=60, bessel=400)
TURNED = wc.gates.primitive("pi/2", duration="12 ns", phase=0.4)
NO_PARITY = np.array([[0.3, 1, 0.4 + 0.2j], [1, -0.5, 2j], [0.4 - 0.2j, -2j, 1]])


def from_scqubits(kind):
    scqubits = pytest.importorskip("scqubits")
    if kind == "fluxonium":
        circuit = scqubits.Fluxonium(EJ=4.0, EC=0.9, EL=0.7, flux=0.5, cutoff=80)
    else:
        circuit = scqubits.Transmon(EJ=15.0, EC=0.22, ng=0.2, ncut=20)
    matrix = circuit.matrixelement_table("n_operator", evals_count=5)
    return stated(circuit.eigenvals(5), matrix, t1=60, t2=50)


@pytest.mark.parametrize(
    "describe",
    quick_only(
        [1],
        [
            lambda: transmon(0.243, 0),
            lambda: fluxonium(t1=20, t2=15),
            lambda: spin_one(t2=20),
            lambda: stated([0, 0.4, 1.1], NO_PARITY),
            lambda: transmon(1.5, levels=6),
        ],
    ),
    ids=["two levels", "fluxonium", "spin-1", "no parity", "ladder"],
)
def test_the_error_at_a_given_phase_is_that_under_the_real_field(describe):
    qubit, chip = describe()
    gate = BARE.gate(qubit, TURNED, options=wc.Options(start_phase=0.7, refit=False))
    true = BARE.error(chip, gate.samples, TURNED.target, [0.7])
    assert gate.total_error == pytest.approx(true, rel=3e-3)
    assert gate.worst_case is None


@pytest.mark.long
@pytest.mark.parametrize("kind", ["fluxonium", "transmon"])
def test_a_refitted_gate_on_a_qubit_from_scqubits_errs_as_under_the_real_field(kind):
    qubit, chip = from_scqubits(kind)
    pulse = wc.gates.primitive("pi/2", duration="16 ns", shape="cosine")
    drift = wc.noise.QuasiStatic(rms="300 kHz", quantity="detuning")
    gate = FILTERED.gate(qubit, pulse, noise={"dephasing": drift})
    phases = FIVE_PHASES if kind == "fluxonium" else [0.0]
    true = [
        FILTERED.error(chip, gate.samples, pulse.target, phases, detuning=sign * 0.3 * MHZ)
        for sign in (-1, 1)
    ]
    assert gate.total_error == pytest.approx(np.mean(true), rel=0.01)


@pytest.mark.long
def test_the_total_error_is_the_mean_over_the_phase_and_the_budget_takes_the_worst():
    qubit, chip = fluxonium()
    job = BARE.job(qubit, {"g": TURNED}, options=wc.Options(refit=False))
    gate = wc.compile_job(job).gates["g"]
    phases = np.arange(24) * math.pi / 24
    true = [BARE.error(chip, gate.samples, TURNED.target, [phase]) for phase in phases]
    assert gate.total_error == pytest.approx(np.mean(true), rel=3e-3)
    assert gate.worst_case.gate_error == pytest.approx(max(true), rel=0.01)
    assert max(true) > 1.2 * np.mean(true)

    between = wc.compile_job(replace(job, budget=wc.Budget(gate_error=0.95 * max(true))))
    assert not between.passed
    assert "the worst phase is not" in between.report()["gates"]["g"]["reason"]


def test_a_slow_qubit_no_longer_passes_on_the_strength_of_the_rotating_frame():
    unrefitted = wc.Options(refit=False)
    rotating = wc.compile_job(BARE.job(wc.Qubit(), {"g": TURNED}, options=unrefitted))
    slow = wc.compile_job(replace(rotating.job, qubit=wc.Qubit(frequency="243 MHz")))
    assert (rotating.passed, slow.passed) == (True, False)
    assert "rotating frame" not in slow.report()["gates"]["g"]["assumptions"]


def test_a_long_weak_pulse_has_the_bloch_siegert_shift():
    """The qubit's frequency rises by Ω² / 4ω, so a detuning of that size below undoes it."""
    rabi, frequency = math.tau * 1e6, math.tau * 1e9
    shift = rabi**2 / (4 * frequency)
    pulse = wc.Pulse(math.pi / rabi, rabi)
    errors = wc.static_scan(pulse, detuning=[-shift, shift], qubit=wc.Qubit(frequency=frequency))
    assert errors[1] - errors[0] == pytest.approx((2 * shift / rabi) ** 2, rel=1e-3)


@pytest.mark.long
def test_the_refit_uses_a_given_phase():
    qubit, chip = fluxonium()
    gate = BARE.gate(qubit, TURNED, options=wc.Options(start_phase=1.0))
    assert gate.passed
    assert BARE.error(chip, gate.samples, TURNED.target, [1.0]) < 1e-5
    assert BARE.error(chip, gate.samples, TURNED.target, [2.5]) > 1e-4


@pytest.mark.long
def test_the_phase_counts_from_the_buffers_start_when_the_window_starts_later():
    qubit, chip = transmon(0.243, 0)
    idle_first = wc.gates.sequence(["3 ns", TURNED])
    options = wc.Options(start_phase=0.7, refit=False)
    gate = BARE.gate(qubit, idle_first, options=options)
    true = BARE.error(chip, gate.samples, TURNED.target, [0.7])
    assert gate.stages["delivered"].step_error == pytest.approx(true, rel=3e-3)


@pytest.mark.long
def test_one_channel_at_the_qubits_frequency_does_not_count_the_field_twice():
    pytest.importorskip("qutip")
    qubit, chip = fluxonium()
    device = wc.device(
        sample_rate="4 GS/s",
        bits=16,
        full_scale_rabi="60 MHz",
        intermediate_frequency="243 MHz",
        channels=1,
    )
    job = wc.Job(device=device, qubit=qubit, gates={"g": TURNED}, options=wc.Options(refit=False))
    gate = wc.compile_job(job).gates["g"]
    field = gate.samples[:, 0] / (2**15 - 1) * 60 * MHZ / np.sinc(0.243 / 4)
    true = chip.error(envelope(field, 0.25), 12, TURNED.target, direct=True)
    assert gate.total_error == pytest.approx(true, rel=0.01)


@pytest.mark.long
def test_a_transition_at_a_multiple_of_the_cells_rate_meets_no_alias():
    """Twice 2.4 GHz is the rate of the first cells' segments."""
    qubit, chip = transmon(2.4, 0)
    bench = Bench(rate=0.3, full_scale=60, bessel=150)
    pulse = wc.gates.primitive("pi/2", duration="20 ns")
    gate = bench.gate(qubit, pulse, options=wc.Options(start_phase=0.0, settle="20 ns"))
    true = bench.error(chip, gate.samples, pulse.target)
    assert gate.total_error == pytest.approx(true, abs=2e-9)


@pytest.mark.long
@pytest.mark.parametrize("start_phase", [None, 0.5])
def test_the_search_finds_a_fluxoniums_gate_that_holds_under_the_real_field(start_phase):
    qubit, chip = fluxonium(t1=300, t2=200)
    request = wc.gates.optimal("pi/2", duration="5 ns", effort=0.1)
    gate = FILTERED.gate(qubit, request, options=wc.Options(start_phase=start_phase))
    phases = FIVE_PHASES if start_phase is None else [start_phase]
    true = FILTERED.error(chip, gate.samples, request.target, phases)
    assert gate.total_error == pytest.approx(true, rel=0.01)
    assert gate.passed
    assert true < 2 * gate.error.parts["decay"]


@pytest.mark.parametrize("band", [math.inf, math.tau * 1e9])
def test_the_gradients_match_differences_with_sidebands_and_with_stark_shifts(band):
    random = np.random.default_rng(0)
    durations = random.uniform(0.3e-9, 1e-9, 5)
    drive, change = random.normal(0, 1e8, (2, 5, 2)) @ [1, 1j]
    model = model_of(wc.Qubit(**FLUXONIUM), Carrier()).enough_for_rate(4e8)
    if band < math.inf:
        model = model.simplified(band).model

    def pulse(step):
        moved = drive + step * change
        return wc.Pulse(durations, np.abs(moved), np.angle(moved), 1e7)

    ahead, behind = (model.residuals(pulse(step), TURNED.target) for step in (1e-6, -1e-6))
    slopes = (model.gradients(pulse(0), TURNED.target).conj() @ change).real
    assert slopes == pytest.approx((ahead - behind) / 2e-6, abs=1e-3 * np.abs(slopes).max())


def test_a_far_levels_stark_shift_stands_for_that_level():
    exact = model_of(wc.Qubit(**FLUXONIUM)).enough_for_rate(3e8)
    quick, rows = exact.simplified(math.tau * 1e9)
    times = (np.arange(400) + 0.5) / 400
    smooth = wc.Pulse(50e-12, math.pi / 20e-9 * np.sin(math.pi * times) ** 2)
    true = exact.residuals(smooth, wc.rotation("pi/2"))
    assert quick.levels == 2
    assert quick.residuals(smooth, wc.rotation("pi/2")) == pytest.approx(
        true[rows], abs=0.05 * np.linalg.norm(true)
    )


SQUARE = [[0, 1, 0], [1, 0, 1.4], [0, 1.4, 0]]
LEVELS = ["0 Hz", "5 GHz", "9.8 GHz"]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        (
            {"levels": LEVELS, "couplings": [[0, 1, 0], [1, 0, 2], [0, 1, 0]]},
            r"not Hermitian: \[1\]\[2\]",
        ),
        (
            {"levels": LEVELS[:2], "couplings": [[0, "1j"], ["1j", 0]]},
            "couplings: is not Hermitian",
        ),
        ({"levels": ["0 Hz", "5 GHz", "4 GHz"], "couplings": SQUARE}, "levels: are out of order"),
        ({"levels": ["0 Hz", "0 Hz", "4 GHz"], "couplings": SQUARE}, "levels: are out of order"),
        (
            {"levels": ["0 Hz", "5 GHz", "10 GHz"], "couplings": SQUARE},
            "1–2 transition the qubit's",
        ),
        ({"levels": LEVELS}, "couplings: must be the drive's matrix"),
        ({"levels": LEVELS, "couplings": [[0, 1], [1, 0]]}, "3 rows of 3"),
        ({"couplings": SQUARE}, "levels: must list 2 to 16"),
        ({"levels": LEVELS, "couplings": np.diag([1, 2, 3])}, r"nothing at \[0\]\[1\]"),
        ({"levels": LEVELS[:2], "couplings": [[0, "x"], [1, 0]]}, r"couplings\[0\]\[1\]: must be"),
        ({"levels": LEVELS, "couplings": SQUARE, "frequency": "5 GHz"}, "frequency: follows from"),
        ({"frequency": "200 MHz", "anharmonicity": "-220 MHz"}, "level 2 below level 1"),
    ],
)
def test_an_impossible_qubit_is_refused_by_name(keys, complaint):
    with pytest.raises(wc.InputError, match=complaint):
        wc.Qubit(**keys)


def test_levels_in_the_wrong_unit_are_refused():
    qubit = wc.Qubit(levels=[0, 0.243, 3.9], couplings=FLUXONIUM["couplings"])
    with pytest.raises(wc.DeviceError, match="far too strong a drive for a qubit at"):
        BARE.gate(qubit, TURNED)
