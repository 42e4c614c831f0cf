"""A single-qubit OpenQASM 2 or 3 program as one run of a circuit."""

import cmath
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import ComplexArray
from ..errors import InputError, shown, suggest
from ..limits import MAX_NESTING, MAX_RUN_SECONDS
from .qasm_gates import GATES, principal_power
from .qasm_scope import Scope
from .qasm_syntax import Node, RefusalError, kind_of, name_in_words, parse_program
from .qasm_values import Evaluator
from .score import Composer, Recipe

_DEEPEST = 4 * MAX_NESTING  # of blocks or gate definitions; this also ends an endless definition
_LIBRARIES = ("stdgates.inc", "qelib1.inc")  # whose gates on one qubit are built in
# Any other pragma may change what is played, as Braket's "unitary" and "noise" do.
_HARMLESS_PRAGMA = re.compile(r"\s*braket\s+(verbatim|result)\b")


class _Operand(NamedTuple):
    """The qubit at `place` of the register `name`.

    With no place it is the whole register, or a physical qubit such as "$0". A register's qubits
    are never listed, so its size takes no time.
    """

    name: str
    place: int | None = None

    def __str__(self) -> str:
        return self.name if self.place is None else f"{self.name}[{self.place}]"

    @property
    def covered_by(self) -> list["_Operand"]:
        """This operand, and the wider ones that hold it."""
        return list(dict.fromkeys([self, _Operand(self.name), _ALL_QUBITS]))


_ALL_QUBITS = _Operand("")


def write_qasm(composer: Composer, text: str, source: str, sample_rate: float) -> None:
    """Write the program as one run. `dt` is a sample period. Errors name `source` and the line."""
    composer.begin_run()
    try:
        program = parse_program(text)
        evaluator = Evaluator(1 / sample_rate, program.version)
        _ProgramReader(composer, evaluator).read_program(program.statements)
    except InputError as error:
        raise InputError(f"{source}, {error.message}" if source else error.message) from None


class _ProgramReader:
    """Follows a program, and hands its gates and delays to a composer.

    A program may declare many qubits. The one that is *played* is that of its first gate.
    """

    def __init__(self, composer: Composer, evaluator: Evaluator) -> None:
        self._composer = composer
        self._evaluator = evaluator
        self._program_scope = Scope.of_program()
        self._register_sizes: dict[str, int] = {}
        self._definitions: dict[str, Node] = {}
        self._played_qubit: _Operand | None = None
        self._early_delays: dict[_Operand, float] = {}  # in s, until a qubit is played
        self._measured: set[_Operand] = set()
        self._recipes: dict[bytes, Recipe] = {}  # by matrix, since a long program repeats its gates

    def read_program(self, statements: Sequence[Node]) -> None:
        """Follow a whole program. One with no gate waits for the longest delay of any qubit."""
        self._read_block(statements, self._program_scope, depth=0)
        if self._played_qubit is None:
            self._composer.wait(max(map(self._early_delay_of, self._early_delays), default=0.0))

    def _read_block(self, statements: Sequence[Node], scope: Scope, depth: int) -> None:
        """Follow statements that lie within `depth` blocks. Any error gets its statement's line."""
        for statement in statements:
            try:
                self._composer.count_step()
                self._read_statement(statement, scope, depth)
            except _LineError:
                raise
            except (RefusalError, InputError) as error:
                raise _LineError(f"line {statement.span.start_line}: {error}") from None
            except (ArithmeticError, RecursionError, ValueError):
                problem = "has a value that cannot be worked out. Check it."
                raise _LineError(f"line {statement.span.start_line}: {problem}") from None

    def _read_statement(self, node: Node, scope: Scope, depth: int) -> None:
        """Play one statement, take note of what it declares, or refuse it."""
        if depth > _DEEPEST:
            raise RefusalError(f"blocks nest more than {_DEEPEST} deep. Flatten them.")
        evaluator = self._evaluator
        match kind_of(node):
            case "Include" if node.filename not in _LIBRARIES:
                raise RefusalError(f"cannot include {shown(node.filename)}. Paste its gates in.")
            case "ClassicalDeclaration" if kind_of(node.type) == "BitType":
                if kind_of(node.init_expression).startswith("Quantum"):
                    self._measure(node.init_expression, scope)
            case "Include" | "QuantumBarrier":
                pass
            case "Pragma" if _HARMLESS_PRAGMA.match(node.command):
                pass
            case "QuantumPhase":
                _refuse_controls(node)
            case "QubitDeclaration":
                size = 1 if node.size is None else evaluator.whole_number(node.size, scope)
                self._register_sizes[node.qubit.name] = size
            case "ConstantDeclaration" | "ClassicalDeclaration":
                evaluator.declare(node, scope)
            case "ClassicalAssignment":
                evaluator.assign(node, scope)
            case "QuantumGateDefinition":
                self._definitions[node.name.name] = node
            case "QuantumGate":
                self._play_gate(node, scope)
            case "DelayInstruction":
                self._play_delay(node, scope)
            case "QuantumMeasurementStatement":
                self._measure(node.measure, scope)
            case "QuantumReset":
                if self._is_played_among([self._operand(node.qubits, scope)]):
                    raise RefusalError("a reset can only come before the gates. Split the circuit.")
            case "Box" if node.duration is None:
                self._read_block(node.body, Scope(outer=scope), depth + 1)
            case "ForInLoop":
                for loop_scope in evaluator.loop_scopes(node, scope):
                    self._composer.count_step()
                    self._read_block(node.block, loop_scope, depth + 1)
            case "IODeclaration" if node.io_identifier.name == "input":
                raise RefusalError("an input has no value here. Bind it before you export.")
            case _:
                words = name_in_words(node)
                raise RefusalError(f"a fixed waveform cannot play this {words}. Remove it.")

    def _measure(self, node: Node, scope: Scope) -> None:
        """Note what a measurement acts on. The parser also takes `c = anything q;` for one."""
        if kind_of(node) != "QuantumMeasurement":
            raise RefusalError("only `measure` can give a bit from a qubit. Check the spelling.")
        self._measured.add(self._operand(node.qubit, scope))

    def _play_gate(self, node: Node, scope: Scope) -> None:
        """Play a gate. The first gate chooses the played qubit, and brings in its early delays."""
        operands = self._operands(node, scope)
        qubits = [qubit for operand in operands for qubit in self._first_qubits(operand)]
        if len(qubits) != 1 or self._played_qubit not in (None, qubits[0]):
            involved = [str(qubit) for qubit in (self._played_qubit, *qubits[:2]) if qubit]
            names = " and ".join(dict.fromkeys(involved))
            raise RefusalError(f"acts on {names}, but a circuit plays one qubit. Keep one.")
        [qubit] = qubits
        if self._is_measured(qubit):
            raise RefusalError("follows a measurement, which must come last. Split the circuit.")
        if self._played_qubit is None:
            self._played_qubit = qubit
            self._composer.wait(self._early_delay_of(qubit))
        for unitary in self._expand_gate(node, scope, depth=0):
            self._composer.rotate(self._recipe_for(unitary.astype(complex)))

    def _recipe_for(self, unitary: ComplexArray) -> Recipe:
        """The composer's recipe for a matrix, which is worked out only once."""
        key = unitary.tobytes()
        if key not in self._recipes:
            self._recipes[key] = self._composer.recipe_for(unitary)
        return self._recipes[key]

    def _expand_gate(self, node: Node, scope: Scope, depth: int) -> list[ComplexArray]:
        """The matrices of the standard gates that a gate is made of, in the order of playing.

        `depth` counts the gate definitions that the node lies within.
        """
        self._composer.count_step()
        if depth > _DEEPEST:
            raise RefusalError(f"gate definitions nest more than {_DEEPEST} deep, or for ever.")
        kind = kind_of(node)
        if kind == "QuantumBarrier":
            return []
        if kind == "QuantumPhase" and not node.modifiers:
            return [np.eye(2) * cmath.exp(1j * self._evaluator.number(node.argument, scope))]
        if kind != "QuantumGate" or node.duration is not None:
            raise RefusalError("a gate can only be made of gates, with no duration. Simplify it.")

        name = node.name.name
        angles = [self._evaluator.number(argument, scope) for argument in node.arguments]
        self._check_call(name, len(angles), len(node.qubits))
        parts = []
        if name in self._definitions:
            definition = self._definitions[name]
            parameters = [argument.name for argument in definition.arguments]
            inner_scope = self._program_scope.of_gate(dict(zip(parameters, angles, strict=True)))
            for inner_gate in definition.body:
                parts += self._expand_gate(inner_gate, inner_scope, depth + 1)
        else:
            parts.append(GATES[name].matrix(*angles))

        _refuse_controls(node)
        for modifier in reversed(node.modifiers):  # the one next to the gate acts first
            exponent = -1.0  # for `inv`, which has no argument
            if modifier.argument:
                exponent = self._evaluator.number(modifier.argument, scope)
            parts = self._raised_to(parts, exponent)
        return parts

    def _check_call(self, name: str, angle_count: int, qubit_count: int) -> None:
        """Refuse a gate that is unknown, is not on one qubit, or has the wrong number of angles."""
        on_one_qubit = qubit_count == 1
        if name in self._definitions:
            definition = self._definitions[name]
            expected = len(definition.arguments)
            on_one_qubit &= len(definition.qubits) == 1
        elif name in GATES:
            expected = GATES[name].angle_count
        else:
            known = [*GATES, *self._definitions]
            raise RefusalError(f"{shown(name)} is no gate on one qubit. {suggest(name, known)}")
        if angle_count != expected or not on_one_qubit:
            raise RefusalError(f"{name} must have {expected} angles and one qubit here. Check it.")

    def _raised_to(self, parts: list[ComplexArray], exponent: float) -> list[ComplexArray]:
        """The matrices for a power of the gate that `parts` make.

        A whole power plays the parts, or their inverses, that many times. Any other is one matrix.
        """
        if exponent % 1:
            product = np.eye(2, dtype=np.complex128)
            for part in parts:
                product = part @ product
            return [principal_power(product, exponent)]
        if exponent < 0:
            parts = [part.conj().T for part in reversed(parts)]
        repeats = int(abs(exponent))
        # The further plays are counted first, so that a huge power is refused before it is made.
        for _ in range(len(parts) * max(repeats - 1, 0)):
            self._composer.count_step()
        return parts * repeats

    def _play_delay(self, node: Node, scope: Scope) -> None:
        """Wait, if the delay is on the played qubit before its measurement.

        A delay that names no qubit is on all of them.
        """
        seconds = self._evaluator.seconds(node.duration, scope)
        if not 0 <= seconds <= MAX_RUN_SECONDS:
            raise RefusalError(f"a delay must last from 0 to {MAX_RUN_SECONDS:g} s. Check it.")
        operands = self._operands(node, scope) or [_ALL_QUBITS]
        if self._played_qubit is None:
            for operand in operands:
                self._early_delays[operand] = self._early_delays.get(operand, 0.0) + seconds
        elif self._is_played_among(operands) and not self._is_measured(self._played_qubit):
            self._composer.wait(seconds)

    def _early_delay_of(self, operand: _Operand) -> float:
        """The s for which it has waited before the first gate."""
        return sum(self._early_delays.get(wider, 0.0) for wider in operand.covered_by)

    def _is_played_among(self, operands: Sequence[_Operand]) -> bool:
        if self._played_qubit is None:
            return False
        return not set(operands).isdisjoint(self._played_qubit.covered_by)

    def _is_measured(self, qubit: _Operand) -> bool:
        return not self._measured.isdisjoint(qubit.covered_by)

    def _operands(self, node: Node, scope: Scope) -> list[_Operand]:
        """All that a gate or a delay acts on. Each operand after the first counts as a step."""
        for _ in node.qubits[1:]:
            self._composer.count_step()
        return [self._operand(operand, scope) for operand in node.qubits]

    def _operand(self, node: Node, scope: Scope) -> _Operand:
        """One operand, such as q[0], q or $0."""
        is_indexed = hasattr(node, "indices")
        name = node.name.name if is_indexed else node.name
        if name.startswith("$"):
            return _Operand(name)
        if name not in self._register_sizes:
            raise RefusalError(f"{shown(name)} is not a qubit. Declare it first.")
        if not is_indexed:
            return _Operand(name)
        brackets, *more_brackets = node.indices
        if more_brackets or not isinstance(brackets, list) or len(brackets) != 1:
            raise RefusalError("names a set of qubits. Name one.")
        size = self._register_sizes[name]
        index = self._evaluator.whole_number(brackets[0], scope)
        if not -size <= index < size:
            raise RefusalError(f"{name} has no qubit {index}. Check the index.")
        return _Operand(name, index % size)

    def _first_qubits(self, operand: _Operand) -> list[_Operand]:
        """An operand's qubits, but at most two, which show that a gate has too many."""
        if operand.place is not None or operand.name not in self._register_sizes:
            return [operand]
        count = min(self._register_sizes[operand.name], 2)
        return [_Operand(operand.name, place) for place in range(count)]


def _refuse_controls(node: Node) -> None:
    """A control changes what a gate does, and even makes a global phase act on a qubit."""
    if any(modifier.modifier.name not in ("inv", "pow") for modifier in node.modifiers):
        raise RefusalError("a controlled gate needs two qubits. Remove it.")


class _LineError(InputError):
    """An error that names its line already, so that the blocks around it leave it as it is."""
