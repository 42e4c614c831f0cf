"""Single-qubit OpenQASM 2 and 3, read by the reference parser."""

import cmath
import contextlib
import functools
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import ComplexArray
from ..errors import InputError, import_extra, shown, suggest
from ..limits import MAX_ANGLE, MAX_NESTING, MAX_RUN_SECONDS
from .qasm_gates import CONSTANTS, FUNCTIONS, GATES, OPERATORS, power
from .score import Composer

_DEEPEST = 4 * MAX_NESTING
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_LIBRARIES = ("stdgates.inc", "qelib1.inc")

Names = Mapping[str, float]


class _RefusalError(Exception):
    """What cannot be played, before its line is known."""


def write_qasm(composer: Composer, text: str, source: str, sample_rate: float) -> None:
    """One run. `dt` is a sample period. Any error names `source` and the line."""
    composer.begin()
    try:
        _Reader(composer, 1 / sample_rate).statements(_parsed(text), {}, 0)
    except InputError as error:
        raise InputError(f"{source}, {error.message}" if source else error.message) from None


def _parsed(text: str) -> list[Any]:
    import_extra("antlr4", "qasm")
    parser = import_extra("openqasm3", "qasm")
    text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff"))
    # Comments are blanked so that their lines still count.
    text = re.sub(r"//.*|/\*[\s\S]*?\*/", lambda found: "\n" * found[0].count("\n"), text)
    if re.match(r"\s*OPENQASM\s+2", text):
        if found := re.search(r"(?<![\w\"])opaque\b", text):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(
                f"line {line}: an opaque gate has no definition, and an opaque delay has no unit. "
                "Export the circuit as OpenQASM 3."
            )
        # What is left of version 2 is part of version 3, but for its sign for a power.
        text = re.sub(r"2[.\d]*", "3", text, count=1).replace("^", "**")
    if not text.strip():
        raise InputError("line 1: the program is empty. Export it again.")
    said = io.StringIO()
    try:
        with contextlib.redirect_stderr(said):
            return list(parser.parse(text).statements)
    except RecursionError:
        raise InputError("an expression or a block is nested too deeply. Flatten it.") from None
    except (parser.parser.QASM3ParsingError, ValueError) as error:
        token = getattr((*getattr(error.__cause__, "args", ()), None)[0], "offendingToken", None)
        where = re.search(r"(?:L|line )(\d+)", f"{error} {said.getvalue()}")
        line = int(where[1] if where else getattr(token, "line", text.count("\n") + 1))
        raise InputError(f"line {line}: is not valid OpenQASM. Check its syntax.") from None


class _Reader:
    """Follows a program, and hands its gates and delays to a composer."""

    def __init__(self, composer: Composer, period: float) -> None:
        self._composer, self._units = composer, _SECONDS | {"dt": period}
        self._registers: dict[str, int] = {}
        self._definitions: dict[str, Any] = {}
        self._constants: dict[str, float] = dict(CONSTANTS)
        self._qubit: str | None = None
        self._early: dict[str, float] = {}  # delays by qubit, until it is clear which one is played
        self._measured: set[str] = set()
        self._recipe = functools.cache(
            lambda entries: composer.recipe_for(np.frombuffer(entries, complex).reshape(2, 2))
        )

    def statements(self, statements: Sequence[Any], names: Names, depth: int) -> None:
        """Play a block."""
        for statement in statements:
            try:
                self._composer.count()
                self._statement(statement, names, depth)
            except (_RefusalError, ArithmeticError, RecursionError, ValueError) as error:
                if isinstance(error, InputError) and error.message.startswith("line "):
                    raise
                known = isinstance(error, _RefusalError | InputError)
                problem = error if known else "has a value that cannot be worked out. Check it."
                raise InputError(f"line {statement.span.start_line}: {problem}") from None
        if not depth and self._qubit is None:
            self._composer.wait(max(self._early.values(), default=0.0))

    def _statement(self, node: Any, names: Names, depth: int) -> None:
        if depth > _DEEPEST:
            raise _RefusalError(f"blocks nest more than {_DEEPEST} deep. Flatten them.")
        match type(node).__name__:
            case "Include" if node.filename not in _LIBRARIES:
                raise _RefusalError(f"cannot include {shown(node.filename)}. Paste its gates in.")
            case "ClassicalDeclaration" if type(node.type).__name__ == "BitType":
                if type(node.init_expression).__name__ == "QuantumMeasurement":
                    self._measured.update(self._qubits(node.init_expression.qubit, names))
            case "Include" | "QuantumBarrier" | "QuantumPhase":
                pass
            case "QubitDeclaration":
                size = 1 if node.size is None else self._value(node.size, names)
                self._registers[node.qubit.name] = int(size)
            case "ConstantDeclaration":
                self._constants[node.identifier.name] = self._value(node.init_expression, names)
            case "QuantumGateDefinition":
                self._definitions[node.name.name] = node
            case "QuantumGate":
                self._gate(node, names)
            case "DelayInstruction":
                self._delay(node, names)
            case "QuantumMeasurementStatement":
                self._measured.update(self._qubits(node.measure.qubit, names))
            case "QuantumReset":
                if self._qubit in self._qubits(node.qubits, names):
                    raise _RefusalError(
                        "a reset can only come before the gates. Split the circuit."
                    )
            case "Box" if node.duration is None:
                self.statements(node.body, names, depth + 1)
            case "ForInLoop":
                for value in self._range(node.set_declaration, names):
                    self._composer.count()
                    self.statements(node.block, {**names, node.identifier.name: value}, depth + 1)
            case "IODeclaration" if node.io_identifier.name == "input":
                raise _RefusalError("an input has no value here. Bind it before you export.")
            case kind:
                words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind).lower()
                raise _RefusalError(f"a fixed waveform cannot play this {words}. Remove it.")

    def _gate(self, node: Any, names: Names) -> None:
        qubits = [qubit for operand in node.qubits for qubit in self._qubits(operand, names)]
        if len(qubits) != 1 or self._qubit not in (None, qubits[0]):
            both = " and ".join(dict.fromkeys(filter(None, [self._qubit, *qubits[:2]])))
            raise _RefusalError(f"acts on {both}, but a circuit plays one qubit. Keep one.")
        if qubits[0] in self._measured:
            raise _RefusalError("follows a measurement, which must come last. Split the circuit.")
        if self._qubit is None:
            self._qubit = qubits[0]
            self._composer.wait(self._early.get(self._qubit, 0.0))
        for unitary in self._unitaries(node, names, 0):
            self._composer.rotate(self._recipe(unitary.astype(complex).tobytes()))

    def _unitaries(self, node: Any, names: Names, depth: int) -> list[ComplexArray]:
        """A gate as the standard gates that it is made of."""
        self._composer.count()
        if depth > _DEEPEST:
            raise _RefusalError(f"gate definitions nest more than {_DEEPEST} deep, or for ever.")
        kind = type(node).__name__
        if kind == "QuantumBarrier":
            return []
        if kind == "QuantumPhase" and not node.modifiers:
            return [np.eye(2) * cmath.exp(1j * self._value(node.argument, names))]
        if kind != "QuantumGate" or node.duration is not None:
            raise _RefusalError("a gate can only be made of gates, with no duration. Simplify it.")
        name, angles = node.name.name, [self._value(each, names) for each in node.arguments]
        defined = self._definitions.get(name)
        if not defined and name not in GATES:
            known = [*GATES, *self._definitions]
            raise _RefusalError(f"{shown(name)} is no gate on one qubit. {suggest(name, known)}")
        count = len(defined.arguments) if defined else GATES[name][0]
        if len(angles) != count or len(node.qubits) != 1 or (defined and len(defined.qubits) != 1):
            raise _RefusalError(f"{name} must have {count} angles and one qubit here. Check it.")
        if defined:
            inner = {
                each.name: angle for each, angle in zip(defined.arguments, angles, strict=True)
            }
            parts = [u for each in defined.body for u in self._unitaries(each, inner, depth + 1)]
        else:
            parts = [GATES[name][1](*angles)]
        for modifier in reversed(node.modifiers):
            if modifier.modifier.name not in ("inv", "pow"):
                raise _RefusalError("a controlled gate needs two qubits. Remove it.")
            exponent = self._value(modifier.argument, names) if modifier.argument else -1.0
            parts = self._power(parts, exponent)
        return parts

    def _power(self, parts: list[ComplexArray], exponent: float) -> list[ComplexArray]:
        """A whole power plays its gate that many times."""
        if exponent % 1:
            return [power(functools.reduce(lambda a, b: b @ a, parts, np.eye(2) + 0j), exponent)]
        parts = [part.conj().T for part in reversed(parts)] if exponent < 0 else parts
        for _ in range(len(parts) * max(int(abs(exponent)) - 1, 0)):
            self._composer.count()
        return parts * int(abs(exponent))

    def _delay(self, node: Any, names: Names) -> None:
        if not 0 <= (seconds := self._value(node.duration, names)) <= MAX_RUN_SECONDS:
            raise _RefusalError(f"a delay must last from 0 to {MAX_RUN_SECONDS:g} s. Check it.")
        if seconds and not self._is_time(node.duration):
            raise _RefusalError("a delay needs a unit, as in delay[100ns]. Add it.")
        qubits = [qubit for operand in node.qubits for qubit in self._qubits(operand, names)]
        if self._qubit is None:
            for qubit in qubits or [q for name in self._registers for q in self._whole(name)]:
                self._early[qubit] = self._early.get(qubit, 0.0) + seconds
        elif (not qubits or self._qubit in qubits) and self._qubit not in self._measured:
            self._composer.wait(seconds)

    def _is_time(self, node: Any) -> bool:
        parts = (getattr(node, key) for key in ("lhs", "rhs", "expression") if hasattr(node, key))
        named = type(node).__name__ == "Identifier" and node.name not in CONSTANTS
        return named or type(node).__name__ == "DurationLiteral" or any(map(self._is_time, parts))

    def _qubits(self, operand: Any, names: Names) -> list[str]:
        indexed = hasattr(operand, "indices")
        name = operand.name.name if indexed else operand.name
        if name.startswith("$"):
            return [name]
        if name not in self._registers:
            raise _RefusalError(f"{shown(name)} is not a qubit. Declare it first.")
        if not indexed:
            return self._whole(name)
        (first, *others), size = operand.indices, self._registers[name]
        if others or not isinstance(first, list) or len(first) != 1:
            raise _RefusalError("names a set of qubits. Name one.")
        if not -size <= (index := self._value(first[0], names)) < size or index % 1:
            raise _RefusalError(f"{name} has no qubit {index:g}. Check the index.")
        return [f"{name}[{int(index) % size}]"]

    def _whole(self, name: str) -> list[str]:
        if self._registers[name] > 4096:
            raise _RefusalError(f"{name} has too many qubits to take as a whole. Name one.")
        return [f"{name}[{index}]" for index in range(self._registers[name])]

    def _range(self, node: Any, names: Names) -> Iterator[float]:
        if type(node).__name__ == "DiscreteSet":
            return (self._value(each, names) for each in node.values)
        if type(node).__name__ != "RangeDefinition" or None in (node.start, node.end):
            raise _RefusalError("a loop needs a range with both ends, or a set. Give one.")
        step = 1 if node.step is None else int(self._value(node.step, names))
        start, end = (int(self._value(each, names)) for each in (node.start, node.end))
        return map(float, range(start, end + (1 if step > 0 else -1), step))

    def _value(self, node: Any, names: Names) -> float:
        """A number, or a time in s. A division of whole numbers is not rounded."""
        value: float
        match type(node).__name__:
            case "IntegerLiteral" | "FloatLiteral":
                value = float(node.value)
            case "DurationLiteral":
                value = node.value * self._units[node.unit.name]
            case "Identifier" if node.name in names or node.name in self._constants:
                value = names[node.name] if node.name in names else self._constants[node.name]
            case "Identifier":
                raise _RefusalError(f"{shown(node.name)} has no value. Bind it before you export.")
            case "UnaryExpression" if node.op.name == "-":
                value = -self._value(node.expression, names)
            case "BinaryExpression" if node.op.name in OPERATORS:
                value = OPERATORS[node.op.name](
                    *(self._value(x, names) for x in (node.lhs, node.rhs))
                )
            case "FunctionCall" if node.name.name in FUNCTIONS and len(node.arguments) == 1:
                value = FUNCTIONS[node.name.name](self._value(node.arguments[0], names))
            case _:
                raise _RefusalError("has an expression that is not plain arithmetic. Simplify it.")
        if not abs(value) <= MAX_ANGLE**2:
            raise _RefusalError(f"has a number over {MAX_ANGLE**2:g}. Check it.")
        return value
