"""Blocks and coarse cells, against the tests' own integrator and against the plain path."""

from dataclasses import replace

import numpy as np
import pytest
from replay import butterworth, replay

import walshcompile as wc
from walshcompile.analysis.moments import legendre_moments
from walshcompile.compiler.refit.conditions import Conditions
from walshcompile.qubit.two_levels import TWO_LEVELS
from walshcompile.rotations import error_vector
from walshcompile.signal_path.chain import Chain
from walshcompile.tiled import TiledPulse

NOISES = ("dephasing", "amplitude")
POLE = wc.lines.Butterworth(order=1, cutoff="50 MHz")


def device(rabi="12.5 MHz", **keys):
    return wc.device(sample_rate="1 GS/s", bits=14, full_scale_rabi=rabi, **keys)


def train(carrier, lines):
    """Forty steps of three kinds in a random order, on a chain that knows where they end."""
    rng, on = np.random.default_rng(0), device(intermediate_frequency=carrier)
    kinds = rng.uniform(-0.5, 0.5, (3, 4)) + 1j * rng.uniform(-0.5, 0.5, (3, 4))
    levels = np.append(np.repeat(kinds[rng.integers(3, size=40)].ravel(), 35), np.zeros(9))
    levels = levels * np.exp(1j * on.intermediate_frequency * 1e-9 * np.arange(len(levels)))
    chain = Chain(on, lines, len(levels), (0, len(levels)), cuts=tuple(range(140, 5601, 140)))
    return chain, np.ones(len(levels), dtype=np.int64), levels


TRAINS = [
    (0, [POLE]),
    ("31 MHz", [POLE, wc.lines.Compression(one_db_point=1.5)]),
    ("31 MHz", [wc.lines.Mixer(skew=0.05, offset_i=0.01), POLE]),
]


@pytest.mark.parametrize(("carrier", "lines"), TRAINS)
def test_blocks_give_what_the_whole_buffer_gives(carrier, lines):
    chain, ticks, levels = train(carrier, lines)
    tiled, whole = chain.play(ticks, levels), replace(chain, cuts=()).play(ticks, levels)
    assert isinstance(tiled.pulse, TiledPulse) and not isinstance(whole.pulse, TiledPulse)
    assert len(tiled.pulse.tiles) <= 12 or chain.depends_on_start_phase
    np.testing.assert_allclose(tiled.pulse.drive, whole.pulse.drive, atol=1e-2, rtol=0)
    assert tiled.spill == pytest.approx(whole.spill)
    omega, scan = np.array([0.0, 3e5, 4e7]), {"detuning": [0, 1e5], "amplitude_error": [0.01, 0]}
    for figure in (
        lambda p: p.pulse.unitary(),
        lambda p: legendre_moments(p.pulse, NOISES, 4),
        lambda p: wc.filter_function(p.pulse, omega),
        lambda p: wc.filter_function(p.pulse, omega, "amplitude") / 1e14,
        lambda p: wc.static_scan(p.pulse, tail=p.tail, target=np.eye(2), **scan),
    ):
        np.testing.assert_allclose(figure(tiled), figure(whole), rtol=1e-7, atol=1e-9)


def assert_gradients(chain, ticks, levels):
    """Of every kind of condition, against central differences along one random direction."""
    pinned = {"dephasing": np.zeros((2, 3)), "amplitude": np.zeros((1, 3))}
    conditions = Conditions(TWO_LEVELS, wc.rotation(1.0), pinned, {"dephasing": 0.1}, detuning=1e3)
    change = np.random.default_rng(1).normal(size=(len(levels), 2)) @ [1e-6, 1e-6j] * (levels != 0)
    played = chain.play(ticks, levels)
    slopes = np.vstack(list(map(played.pullback, conditions.gradients(played.pulse, played.tail))))
    ends = [chain.play(ticks, levels + sign * change) for sign in (1, -1)]
    above, below = (conditions.residuals(end.pulse, end.tail) for end in ends)
    expected = (above - below) / 2
    np.testing.assert_allclose(
        (slopes.conj() @ change).real, expected, rtol=1e-4, atol=1e-5 * abs(expected).max()
    )


@pytest.mark.parametrize(
    ("carrier", "lines"), [*TRAINS[:2], pytest.param(*TRAINS[2], marks=pytest.mark.long)]
)
def test_gradients_through_blocks(carrier, lines):
    assert_gradients(*train(carrier, lines))


def test_a_gradient_by_every_segment_goes_back_through_blocks():
    chain, ticks, levels = train("31 MHz", [POLE])
    tiled, whole = chain.play(ticks, levels), replace(chain, cuts=()).play(ticks, levels)
    gradient = np.exp(1j * np.arange(len(whole.pulse) + len(whole.tail)))[None] * 1e-8
    np.testing.assert_allclose(tiled.pullback(gradient), whole.pullback(gradient), atol=1e-8)


def slow_gate(carrier, lines, window=(0, 70_001), zeros=8):
    on = device("60 kHz", intermediate_frequency=carrier)
    levels = np.repeat(
        [0.9, 0.3 + 0.4j, -0.5j, 0.6, 0], [17_000, 18_003, 16_000, 18_998 - zeros, zeros]
    )
    levels = levels * np.exp(1j * on.intermediate_frequency * 1e-9 * np.arange(len(levels)))
    chain = Chain(on, lines, len(levels), window, coarse_allowed=True)
    return chain, np.ones(len(levels), dtype=np.int64), levels


SLOW = [
    ("400 MHz", []),
    ("-90 MHz", [wc.lines.Butterworth(order=2, cutoff="100 MHz")]),
    (0, [wc.lines.Gaussian(cutoff="0.5 MHz")], (700, 69_000)),
]


@pytest.mark.parametrize("case", SLOW)
def test_coarse_cells_give_what_every_sample_gives(case):
    chain, ticks, levels = slow_gate(*case)
    coarse = chain.play(ticks, levels)
    fine = replace(chain, coarse_allowed=False, substeps=4).play(ticks, levels)
    assert len(coarse.pulse) == 2**14 and coarse.unresolved < 2e-5
    assert np.linalg.norm(error_vector(coarse.pulse.unitary(), fine.pulse.unitary())) < 3e-7
    ours, theirs = (legendre_moments(p.pulse, NOISES, 3) for p in (coarse, fine))
    np.testing.assert_allclose(ours, theirs, atol=1e-6 + coarse.unresolved)
    assert coarse.spill == pytest.approx(fine.spill, rel=0.01, abs=1e-12)


@pytest.mark.parametrize("case", SLOW)
def test_gradients_through_coarse_cells(case):
    assert_gradients(*slow_gate(*case, zeros=200))


@pytest.mark.long
def test_detail_that_is_finer_than_the_cells_is_not_missed():
    """A tone far off resonance has no mean in any cell, and shifts the qubit by Ω² / 2Δ."""
    rabi, offset, count = 2 * np.pi * 1e5, np.pi / 2e-9, 2**18
    tone = wc.Pulse(1e-9, np.full(count, rabi), offset * 1e-9 * (np.arange(count) % 4))
    job = wc.Job(
        device=device("100 kHz"),
        gates={"g": wc.Gate(tone, np.eye(2))},
        lines=[wc.lines.Butterworth(cutoff="50 GHz")],
        options=wc.Options(refit=False),
    )
    found = wc.compile_job(job).gates["g"].stages["delivered"].gate_error
    assert found == pytest.approx(wc.gate_error(tone.unitary(), np.eye(2)), rel=0.02)
    assert found > 1e-4


@pytest.mark.long
def test_a_slow_gate_on_a_carrier_is_mended():
    on = device("30 kHz", intermediate_frequency="60 MHz")
    job = wc.Job(device=on, gates={"x": wc.gates.wamf("pi/2", duration="70 us")})
    gate = wc.compile_job(job).gates["x"]
    true = replay(gate.samples, on, tail=1, steps=7)
    assert len(gate.delivered) < len(gate.samples)
    assert gate.passed and true.gate_error(np.pi / 2) < 1e-11 and true.c2("dephasing") < 1e-11


@pytest.mark.long
def test_a_long_train_is_mended_from_a_few_blocks():
    steps = [wc.gates.wamf("pi/2", duration="200 ns", phase=p) for p in (0, "90 deg")] * 36
    job = wc.Job(device=device(), gates={"t": wc.gates.sequence(steps)}, lines=[POLE])
    gate = wc.compile_job(job).gates["t"]
    true = replay(gate.samples, job.device, butterworth(1, 0.05), steps=4)
    assert gate.passed and len(gate.delivered.tiles) < 40
    assert true.gate_error(0) < 1e-9  # x90 then y90 is a third of a turn
    assert gate.stages["delivered"].dephasing.c2 == pytest.approx(
        true.c2("dephasing"), rel=0.01, abs=1e-10
    )


def test_a_long_gate_that_is_exact_keeps_its_two_levels():
    gate = wc.gates.wrse(paley=8191, duration="262.144 us")
    compiled = wc.compile_job(wc.Job(device=device("50 MHz"), gates={"g": gate})).gates["g"]
    assert compiled.passed and np.unique(np.abs(compiled.samples[:, 0])).tolist() == [5119]
