"""OpenQASM as Qiskit and Cirq write it, against those libraries' own unitaries."""

import warnings

import numpy as np
import pytest
from circuit_cases import PI, about_z, circuit_job, compiled, miss, unitary_of

import walshcompile as wc

pytest.importorskip("openqasm3")
DEVICE = circuit_job(["x90"]).device
HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\n'


def library(name):
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip(name)


def run_of(text, **keys):
    return compiled(wc.Circuit(x90="x90", qasm=text, **keys)).runs[0]


def assert_plays(text, unitary, **keys):
    run = run_of(text, **keys)
    assert miss(about_z(run.final_z) @ run.target, unitary) < 1e-13
    assert miss(about_z(run.final_z) @ unitary_of(run.samples, DEVICE), unitary) < 1e-6
    return run


@pytest.mark.parametrize("version", ["qasm2", "qasm3"])
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_every_gate_of_qiskit(version, seed):
    qiskit, rng = library("qiskit"), np.random.default_rng(seed)
    known = library("qiskit.circuit.library").get_standard_gate_name_mapping().values()
    gates = [g for g in known if isinstance(g, qiskit.circuit.Gate) and g.num_qubits == 1]
    inner, circuit = qiskit.QuantumCircuit(1, name="mine"), qiskit.QuantumCircuit(1)
    for gate in map(gates.__getitem__, rng.permutation(len(gates))):
        made = gate.base_class(*rng.uniform(-4, 4, len(gate.params)).tolist())
        (inner if rng.random() < 0.3 else circuit).append(made, [0])
    circuit.barrier()
    circuit.append(inner.to_gate(), [0])
    unitary = library("qiskit.quantum_info").Operator(circuit).data
    circuit.measure_all()
    assert len(gates) > 18
    assert_plays(library(f"qiskit.{version}").dumps(circuit), unitary, x180=["x180", None][seed])


@pytest.mark.long
def test_physical_qubits_and_delays_from_the_transpiler():
    qiskit = library("qiskit")
    circuit = qiskit.QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(2, unit="us")
    circuit.delay(160, unit="ns")
    circuit.ry(0.7, 0)
    unitary = library("qiskit.quantum_info").Operator(circuit).data
    circuit.measure_all()
    mapped = qiskit.transpile(
        circuit,
        basis_gates=["rz", "sx", "x", "delay"],
        coupling_map=[[0, 1], [1, 2]],
        initial_layout=[2],
    )
    text = library("qiskit.qasm3").dumps(mapped)
    assert "$2" in text and len(assert_plays(text, unitary).samples) == 2160 + 3 * 20


@pytest.mark.long
def test_benchmarks_from_qiskit_experiments():
    experiments = library("qiskit_experiments.library")
    with warnings.catch_warnings(action="ignore"):
        circuits = experiments.StandardRB([0], [3, 25], num_samples=1, seed=1).circuits()
        hahn = experiments.T2Hahn([0], [2e-6]).circuits()
    for circuit in [*circuits, *hahn]:
        bare = circuit.remove_final_measurements(inplace=False)
        unitary = library("qiskit.quantum_info").Operator(bare).data
        basis = ["rz", "sx", "x", "delay"]
        own = library("qiskit").transpile(circuit, basis_gates=basis, optimization_level=0)
        run = assert_plays(library("qiskit.qasm3").dumps(own), unitary)
    assert run.duration == pytest.approx(2e-6 + 20e-9 * run.gate_count)


@pytest.mark.long
@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_gates_of_cirq(version):
    cirq = library("cirq")
    qubit, matrix = cirq.LineQubit(3), cirq.testing.random_unitary(2, random_state=1)
    gates = [
        cirq.H,
        cirq.X**0.5,
        cirq.X**-0.5,
        cirq.Y**0.3,
        cirq.T**-1,
        cirq.S,
        cirq.I,
        cirq.H**0.4,
    ]
    gates += [cirq.rx(1), cirq.PhasedXPowGate(phase_exponent=0.2, exponent=0.7), cirq.Z**0.1]
    gates += [cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.2, axis_phase_exponent=0.3)]
    circuit = cirq.Circuit(gate(qubit) for gate in [*gates, cirq.MatrixGate(matrix)])
    text = (circuit + cirq.measure(qubit, key="m")).to_qasm(version=version)
    assert_plays(text, cirq.unitary(circuit))


def test_modifiers_loops_and_constants():
    text = (
        HEAD
        + """
        const float eighth = tau / 8;  // a comment
        gate g(a, b) r { rx(a * 2) r; gphase(1); ry(-sin(b)) r; }
        reset q;
        delay[30 ns] q;
        inv @ g(eighth, 1) q[1];
        for int k in [1:3] { rx(k / 2.0) q[1]; delay[k * 10dt] q[1]; delay[1us] q[0]; }
        pow(0.5) @ x q[1];
        pow(-2) @ sx q[-1];
        bit c = measure q[1];
    """
    )
    turns = [(np.sin(1), PI / 2), (-PI / 2, 0), (3, 0), (PI / 2, 0), (-PI, 0)]
    unitary = np.linalg.multi_dot([wc.rotation(*turn) for turn in reversed(turns)])
    run = assert_plays(text, unitary)
    assert len(run.samples) == 90 + 20 * run.gate_count


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        ("x q[0];\ncx q[0], q[1];", 5, "a circuit plays one qubit"),
        ("x q[0];\n/* two\nlines */ x q[1];", 6, r"acts on q\[0\] and q\[1\]"),
        ("h q;", 4, "plays one qubit"),
        ("bit c;\nc = measure q[0];\nx q[0];", 6, "follows a measurement"),
        ("x q[0];\nreset q[0];", 5, "reset can only come before"),
        ("bit c;\nif (c) { x q[0]; }", 5, "cannot play this branching statement"),
        ("input float a;", 4, "Bind it"),
        ("rx(a) q[0];", 4, "'a' has no value"),
        ("rx q[0];", 4, "must have 1 angles"),
        ("sy q[0];", 4, "is no gate on one qubit"),
        ("x r;", 4, "is not a qubit"),
        ("x q[2];", 4, "has no qubit 2"),
        ("\nrx(1 / 0) q[0];", 5, "cannot be worked out"),
        ("rx(10 ** 10 ** 10) q[0];", 4, "cannot be worked out"),
        ("delay[100] q[0];", 4, "needs a unit"),
        ("delay[-1us] q[0];", 4, "must last from 0"),
        ("ctrl @ x q[0];", 4, "controlled gate"),
        ('include "mine.inc";', 4, "cannot include"),
        ("gate g r { g r; }\ng q[0];", 5, "for ever"),
        ("pow(100000000) @ x q[0];", 4, "once unrolled"),
        ("x q[0];\n\nx q[0]\nx q[0];", 7, "not valid OpenQASM"),
        ("x q[0];\n ` ", 5, "not valid OpenQASM"),
    ],
)
def test_what_cannot_be_played_is_refused_with_its_line(body, line, message, capsys):
    with pytest.raises(wc.InputError, match=rf"circuits\.c\.qasm: line {line}: .*{message}"):
        run_of(HEAD + body)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("// nothing", "is empty"),
        ("OPENQASM 2.0;\nopaque delay(t) a;", "line 2: .*OpenQASM 3"),
        pytest.param(
            f"rx({'(' * 1100}1{')' * 1100}) $0;", "nested too deeply", marks=pytest.mark.long
        ),
    ],
    ids=["empty", "opaque", "deep"],
)
def test_other_programs_that_are_refused(text, message):
    with pytest.raises(wc.InputError, match=message):
        run_of(text)


def test_a_register_takes_no_time_for_its_size():
    loop = "for int k in [1:500] { delay[2ns] r; measure r; }"
    text = f"{HEAD}qubit[1000000] r; delay[40ns] r; delay[8ns] r[7]; delay[1us] r[8]; delay[16ns];"
    alone = run_of(HEAD + "delay[64ns] q[0]; sx q[0]; delay[2ns] q[0];")
    assert np.array_equal(run_of(f"{text} sx r[7]; {loop}").samples, alone.samples)


@pytest.mark.long
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("/* " * 100_000, "line 4: a comment never ends"),
        ("sx q[0];\n" * 2000 + "for int k in [0:1] {\nrz(1 q[0]; }", "line 2005: is not valid"),
        ("for int k in [0:9999] { delay[1ns] " + "q, " * 999 + "q; }", "over 1,000,000 steps"),
    ],
    ids=["comments", "late error", "operands"],
)
def test_a_huge_program_is_refused_at_its_fault(text, message):
    with pytest.raises(wc.InputError, match=message):
        run_of(HEAD + text)


def test_the_quick_parser_gives_the_reference_parser_s_tree():
    from walshcompile.circuits.qasm_syntax import parse_program

    text = HEAD + (
        "bit[2] c; const float a = -2 ** 2 / 3; gate g(t) p { inv @ pow(2) @ rx(t * a) p; }\n"
        "for int k in [0:2:4] { g(sin(k)) q[0]; delay[k * 10ns] q[0], q[1]; } c[0] = measure q[0];"
    )
    assert parse_program(text).statements == library("openqasm3").parse(text).statements
