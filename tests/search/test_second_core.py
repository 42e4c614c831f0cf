"""Work on a second core: it happens there if it may, and its result is the same."""

import os
import subprocess
import sys
import time
from functools import partial

import pytest

import walshcompile as wc
from walshcompile.search import second_core
from walshcompile.search.second_core import core_is_free, in_background, on_one_core


@pytest.fixture
def idle_machine(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(os, "getloadavg", lambda: (1.0, 1.0, 1.0), raising=False)


def result_of(work, worthwhile=True):
    with in_background(work, worthwhile=worthwhile) as result:
        return result()


def test_work_goes_to_another_process_only_if_it_can_and_should(idle_machine):
    assert result_of(os.getpid) != os.getpid()
    assert result_of(os.getpid, worthwhile=False) == os.getpid()
    assert result_of(lambda: os.getpid()) == os.getpid()  # which cannot be pickled
    with on_one_core():
        assert result_of(os.getpid) == os.getpid()
    with pytest.raises(ValueError, match="nine"):
        result_of(partial(int, "nine"))


def test_a_busy_or_forbidden_core_is_not_free(idle_machine, monkeypatch):
    assert core_is_free()
    for name, value in (("getloadavg", (2.0, 2.0, 2.0)), ("sched_getaffinity", {0})):
        with monkeypatch.context() as patch:
            patch.setattr(os, name, lambda *_, value=value: value)
            assert not core_is_free()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert not core_is_free()


def test_work_that_is_not_waited_for_ends_at_once(idle_machine):
    start = time.monotonic()
    with in_background(partial(time.sleep, 100), worthwhile=True):
        assert result_of(os.getpid) == os.getpid()  # there is only one second core
    assert time.monotonic() - start < 50


@pytest.mark.long
def test_a_script_needs_no_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os\n"
        "from walshcompile.search import second_core\n"
        "second_core.core_is_free = lambda: True\n"
        "with second_core.in_background(os.getpid, worthwhile=True) as r:\n"
        "    print(r() != os.getpid(), file=open('runs', 'a'), flush=True)\n"
    )
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    assert (tmp_path / "runs").read_text() == "True\n"


@pytest.mark.long
@pytest.mark.parametrize("angles", [["pi"], ["pi", "pi/2"]], ids=["rivals", "searches"])
def test_two_cores_give_the_same_build_as_one(angles, idle_machine, monkeypatch):
    device = wc.device(
        sample_rate="1 GS/s", bits=14, full_scale_rabi="25 MHz", tolerance={"full_scale_rabi": "1%"}
    )
    gates = {
        f"g{index}": wc.gates.optimal(angle, duration="80 ns", effort=0.05)
        for index, angle in enumerate(angles)
    }
    lines = [wc.lines.Butterworth(cutoff="200 MHz")]
    job = wc.Job(device=device, lines=lines, qubit=wc.Qubit(t2="1 ms"), gates=gates)
    with on_one_core():
        on_one = wc.compile_job(job)

    processes = []
    start = second_core._started

    def started(*arguments):
        processes.append(start(*arguments))
        return processes[-1]

    monkeypatch.setattr(second_core, "_started", started)
    on_two = wc.compile_job(job)
    assert [process.returncode for process in processes] == [0]
    assert on_two.files == on_one.files
    assert on_two.report() == on_one.report()
