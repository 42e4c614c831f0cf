"""The leakage of a benchmark, against a master equation and against rate equations."""

import numpy as np
import pytest
from circuit_cases import PI, circuit_job
from laboratory import populations_from_ground, static_nodes
from replay import window_and_tail

import walshcompile as wc
from walshcompile.studies.leakage_fit import fit_leakage


def leaky_benchmark(lengths, samples, noise=None, **decay):
    return wc.compile_job(
        circuit_job(
            wc.Circuit(x90="x90", rb={"lengths": lengths, "samples": samples}),
            device={"full_scale_rabi": "60 MHz"},
            gates={"x90": wc.gates.drag(PI / 2, duration=9e-9)},
            qubit=wc.Qubit(anharmonicity="-200 MHz", **decay),
            noise=noise or {},
            refit=False,
        )
    )


def by_rate_equation(lengths, leakage, seepage):
    outside = [leakage]
    while len(outside) <= max(lengths):
        outside.append(outside[-1] * (1 - seepage) + (1 - outside[-1]) * leakage)
    return np.array(outside)[lengths]


@pytest.mark.parametrize(("leakage", "seepage"), [(1e-3, 1e-2), (1e-9, 0)])
def test_the_fit_finds_the_leakage_of_a_rate_equation(leakage, seepage):
    lengths = np.repeat([0, 30, 100, 1000], 2)
    fit = fit_leakage(lengths.astype(float), by_rate_equation(lengths, leakage, seepage))
    assert fit.resolved
    assert fit.leakage == pytest.approx(leakage, rel=2e-3)


def test_lengths_at_which_it_has_levelled_off_cannot_show_the_leakage():
    lengths = np.repeat([1, 500, 1000], 2)
    fit = fit_leakage(lengths.astype(float), by_rate_equation(lengths, 1e-3, 2e-2))
    assert "levelled off" in fit.note


@pytest.mark.long
def test_the_standard_error_is_the_scatter_of_the_fit():
    lengths = np.repeat([1, 30, 100, 300, 1000], 30)
    speckle = np.random.default_rng(0).exponential(size=(100, len(lengths)))
    drawn = by_rate_equation(lengths, 1e-5, 3e-3) * speckle
    fits = [fit_leakage(lengths.astype(float), populations) for populations in drawn]
    leakages = np.array([fit.leakage for fit in fits])
    assert leakages.mean() == pytest.approx(1e-5, rel=0.07)
    assert np.mean([fit.standard_error for fit in fits]) == pytest.approx(leakages.std(), rel=0.25)


@pytest.mark.parametrize(
    "decay", [{"t1": "1 us", "t2": "1 us"}, pytest.param({}, marks=pytest.mark.long)]
)
def test_a_run_leaks_as_the_master_equation_says(decay):
    noise = {"amplitude": wc.noise.QuasiStatic(rms=0.02, quantity="amplitude")}
    build = leaky_benchmark([16], 1, noise, **decay)
    job = build.job
    [run] = build.circuits["c"].runs
    window, _ = window_and_tail(run.samples, job.device, None, 1, steps=4)
    _, gains, weights = static_nodes(job.qubit, gain_rms=0.02)
    true = populations_from_ground(window, 1e9, job.qubit, gains)[2:].sum(axis=0) @ weights
    assert wc.simulate_circuit(build, "c").leakages == pytest.approx([true], rel=0.02)


@pytest.mark.long
def test_a_clifford_leaks_as_much_as_its_one_gate_on_average():
    build = leaky_benchmark([0, 1, 4, 10, 30, 100, 300], 100, t1="1 us")
    result = wc.simulate_circuit(build, "c")
    fit = result.leakage_fit
    assert abs(fit.leakage - build.gates["x90"].leakage) < 3 * fit.standard_error
    assert fit.standard_error < 0.15 * fit.leakage
    assert result.report()["leakage_fit"]["leakage_per_clifford"] == fit.leakage
    # Level 2 decays at 2 / T1, and a Clifford takes 9 ns.
    assert fit.rate == pytest.approx(2 * 9e-9 / 1e-6, rel=0.4)
