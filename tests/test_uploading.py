import dataclasses

import numpy as np
import pytest
from walshcompile.backends.awg.emulator import EmulatedTrueform, Server

import walshcompile as wc
from walshcompile.uploading import upload


def compiled(model="keysight-33500b", budget=None, **keys):
    device = wc.device(model, full_scale_rabi="1 MHz", **keys)
    gates = {
        "x": wc.gates.primitive(angle="pi", duration="1 us"),
        "y": wc.gates.primitive(angle="pi", duration="1 us", phase="90 deg"),
    }
    options = wc.Options(refit=False)
    job = wc.Job(device=device, gates=gates, options=options, budget=budget or wc.Budget())
    return wc.compile_job(job)


@pytest.fixture(scope="module")
def build():
    return compiled()


@pytest.fixture
def server():
    with Server(EmulatedTrueform()) as made:
        yield made


def test_the_selected_gate_reaches_the_outputs(build, server, caplog):
    result = upload(build, server.resource, arm=True, select="Y")
    assert (result.selected, result.passed, result.dry_run) == ("y", True, False)
    # Half a turn in 1 us is half of the full scale, which is 0.5 V.
    assert server.instrument.shot(2).volts[100] == pytest.approx(0.25, abs=1e-4)
    assert not server.instrument.shot(1).volts.any()
    assert "clears all waveforms" in caplog.text


def test_a_build_over_budget_needs_force(server):
    strict = compiled(budget=wc.Budget(gate_error=1e-20))
    with pytest.raises(wc.BudgetError, match="over budget in x, y"):
        upload(strict, server.resource)
    assert server.instrument.log == []
    assert not upload(strict, server.resource, force=True).passed
    assert len(server.instrument.waveforms[1]) == 2


def test_a_build_in_memory_is_judged_on_its_files_again(build, server):
    negated = (-np.frombuffer(build.files["x/i.bin"], "<i2"))[:150].tobytes()
    files = {**build.files, "x/i.bin": negated, "x/q.bin": bytes(300)}
    with pytest.raises(wc.WalshCompileError):
        upload(dataclasses.replace(build, files=files), server.resource)
    assert server.instrument.log == []


def test_a_dry_run_judges_the_emulator_and_not_the_files(build, monkeypatch):
    # Only the emulator behind the socket is altered: it takes VOLT to span the DAC.
    enter = Server.__enter__

    def altered(server):
        server.instrument = EmulatedTrueform(spans="dac")
        return enter(server)

    assert upload(build, dry_run=True).passed
    monkeypatch.setattr(Server, "__enter__", altered)
    with pytest.raises(wc.BudgetError, match="how the emulator would play it"):
        upload(build, dry_run=True)


def test_a_dry_run_ignores_the_resource(build, server):
    assert upload(build, server.resource, dry_run=True).dry_run
    assert server.instrument.log == []


@pytest.mark.parametrize(
    "keys",
    [{"select": "z"}, {"arm": "no"}, {"timeout": float("nan")}, {"timeout": 0}, {"resource": None}],
)
def test_a_bad_argument_is_named_before_anything_is_sent(build, server, keys):
    with pytest.raises(wc.InputError) as caught:
        upload(build, **{"resource": server.resource, **keys})
    assert caught.value.key == next(iter(keys))
    assert server.instrument.log == []


def test_a_sequencer_has_a_dry_run_but_no_visa_upload(server):
    build = compiled("qblox-qcm")
    assert upload(build, dry_run=True).passed
    with pytest.raises(wc.InputError, match="no VISA upload"):
        upload(build, server.resource)
