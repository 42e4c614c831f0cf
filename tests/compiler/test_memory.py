"""A job that needs much memory says so before it takes any."""

import resource
from dataclasses import replace

import pytest
from standard_job import job_of

import walshcompile as wc
from walshcompile.compiler import memory

TRANSMON = wc.Qubit(anharmonicity="-220 MHz")
SLOW_AND_NOT_LINEAR = [
    wc.lines.Droop(amplitude=0.01, time_constant="100 us"),
    wc.lines.Compression(one_db_point=3),
]


def long_gate(lines=(), qubit=None):
    """4,000,000 samples on a carrier, which is the limit."""
    device = {"intermediate_frequency": "100 MHz", "full_scale_rabi": "1 kHz"}
    gates = {"x90": wc.gates.wamf("pi/2", duration="3.99 ms")}
    return replace(job_of(lines=lines, device=device), gates=gates, qubit=qubit)


def many_segments():
    gate = wc.gates.wrse(paley=2**16 - 1, duration="2097.152 us")
    return replace(job_of(), gates={f"g{index}": gate for index in range(150)})


@pytest.mark.parametrize(
    ("make", "remedy"),
    [
        (many_segments, "Use fewer segments"),
        (lambda: long_gate(qubit=TRANSMON), "Shorten the gates"),
        (lambda: long_gate(SLOW_AND_NOT_LINEAR), "Shorten the gates"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_with_its_need(make, remedy, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (4 * 10**9, resource.RLIM_INFINITY))
    with pytest.raises(wc.InputError, match=rf"needs about \d+ GB .* only 4 GB .* {remedy}"):
        wc.compile_job(make())


def test_a_job_that_may_fit_is_only_warned(monkeypatch, caplog):
    monkeypatch.setattr(memory, "_available_memory", lambda: 64e9)
    memory.check_memory(long_gate(), plays=1_000_000)
    assert not caplog.text
    memory.check_memory(long_gate(), plays=30_000_000)
    assert "needs about 10 GB of memory. If that is too much: split the job." in caplog.text
