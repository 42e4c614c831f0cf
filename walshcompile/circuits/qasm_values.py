"""The values of OpenQASM's expressions, its variables, and the ranges of its loops."""

import math
from collections.abc import Callable, Iterator

from ..errors import shown
from ..limits import MAX_ANGLE, MAX_CIRCUIT_STEPS
from .qasm_scope import Scope, Variable
from .qasm_syntax import Node, RefusalError, kind_of, name_in_words
from .qasm_types import (
    DURATION,
    FLOAT,
    INT,
    OPERATORS,
    Kind,
    Value,
    ValueType,
    cast,
    combined,
    negated,
)

_LARGEST_VALUE = MAX_ANGLE**2
_MOST_VALUES = 16 * MAX_CIRCUIT_STEPS  # that are worked out; a loop may repeat a huge expression
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_KINDS: dict[str, Kind] = {
    "IntType": "int",
    "UintType": "uint",
    "FloatType": "float",
    "AngleType": "angle",
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "asin": math.asin,
    "acos": math.acos,
    "atan": math.atan,
    "exp": math.exp,
    "sqrt": math.sqrt,
    "log": math.log,
    "ln": math.log,
    "floor": math.floor,
    "ceiling": math.ceil,
}


class Evaluator:
    """Works out a program's expressions. The unit `dt` is `sample_period` s.

    In `version` 2 of the language every number is a float, so 1/2 is 0.5. In version 3 it is 0.
    """

    def __init__(self, sample_period: float, version: int) -> None:
        self._units = _SECONDS | {"dt": sample_period}
        self._type_of_digits = FLOAT if version == 2 else INT
        self._values_left = _MOST_VALUES

    def number(self, node: Node, scope: Scope) -> float:
        """An angle in rad, or any other number with no unit."""
        return cast(self._value(node, scope), FLOAT).number

    def whole_number(self, node: Node, scope: Scope) -> int:
        """A size, an index or an end of a range."""
        number = self.number(node, scope)
        if number % 1:
            raise RefusalError(f"needs a whole number in place of {number:g}. Check it.")
        return int(number)

    def seconds(self, node: Node, scope: Scope) -> float:
        """A time in s. Only zero needs no unit."""
        value = self._value(node, scope)
        if value.number and value.type != DURATION:
            raise RefusalError("a delay needs a unit, as in delay[100ns]. Add it.")
        return value.number

    def declare(self, node: Node, scope: Scope) -> None:
        """Follow the declaration of a constant or of a variable."""
        value_type = self._type(node.type, scope)
        value = None
        if node.init_expression is not None:
            value = cast(self._value(node.init_expression, scope), value_type)
        is_constant = kind_of(node) == "ConstantDeclaration"
        scope.declare(node.identifier.name, Variable(value_type, value, is_constant))

    def assign(self, node: Node, scope: Scope) -> None:
        """Follow an assignment such as a = 2 or a += 1."""
        variable = None
        if kind_of(node.lvalue) == "Identifier":
            variable = scope.find(node.lvalue.name)
        symbol = node.op.name.removesuffix("=")
        if variable is None or variable.is_constant or (symbol and symbol not in OPERATORS):
            raise RefusalError("can only set a declared number, angle or time. Remove it.")
        value = self._value(node.rvalue, scope)
        if symbol:
            value = combined(symbol, self._value(node.lvalue, scope), value)
        variable.value = cast(_within_limit(value), variable.type)

    def loop_scopes(self, loop: Node, scope: Scope) -> Iterator[Scope]:
        """A new scope for each pass of a `for` loop, which holds the loop's variable."""
        value_type = self._type(loop.type, scope)
        for value in self._loop_values(loop.set_declaration, scope):
            inner = Scope(outer=scope)
            inner.declare(loop.identifier.name, Variable(value_type, cast(value, value_type)))
            yield inner

    def _loop_values(self, node: Node, scope: Scope) -> Iterator[Value]:
        """The values of a set, or of a range with both its ends. The loop cannot change them."""
        if kind_of(node) == "DiscreteSet":
            return iter([self._value(member, scope) for member in node.values])
        if kind_of(node) != "RangeDefinition" or None in (node.start, node.end):
            raise RefusalError("a loop needs a range with both ends, or a set. Give one.")
        step = 1 if node.step is None else self.whole_number(node.step, scope)
        start = self.whole_number(node.start, scope)
        end = self.whole_number(node.end, scope)
        past_end = end + 1 if step > 0 else end - 1
        return (Value(float(number), INT) for number in range(start, past_end, step))

    def _type(self, node: Node, scope: Scope) -> ValueType:
        """The type that a declaration, a loop or a cast names."""
        if kind_of(node) == "DurationType":
            return DURATION
        if kind_of(node) not in _KINDS:
            raise RefusalError(
                f"a fixed waveform cannot use this {name_in_words(node)}. Remove it."
            )
        if node.size is None:
            return ValueType(_KINDS[kind_of(node)])
        bits = self.whole_number(node.size, scope)
        if bits < 1:
            raise RefusalError(f"a type cannot have {bits} bits. Give it at least one.")
        return ValueType(_KINDS[kind_of(node)], bits)

    def _value(self, node: Node, scope: Scope) -> Value:
        """An expression's value with its type."""
        self._values_left -= 1
        if self._values_left < 0:
            raise RefusalError(f"works out over {_MOST_VALUES:,} values in all. Simplify it.")
        match kind_of(node):
            case "IntegerLiteral":
                value = Value(float(node.value), self._type_of_digits)
            case "FloatLiteral":
                value = Value(node.value, FLOAT)
            case "DurationLiteral":
                value = Value(node.value * self._units[node.unit.name], DURATION)
            case "Identifier":
                value = _value_of(node.name, scope)
            case "UnaryExpression" if node.op.name == "-":
                value = negated(self._value(node.expression, scope))
            case "BinaryExpression" if node.op.name in OPERATORS:
                left = self._value(node.lhs, scope)
                right = self._value(node.rhs, scope)
                value = combined(node.op.name, left, right)
            case "Cast":
                value = cast(self._value(node.argument, scope), self._type(node.type, scope))
            case "FunctionCall" if node.name.name in _FUNCTIONS and len(node.arguments) == 1:
                function = _FUNCTIONS[node.name.name]
                value = Value(float(function(self.number(node.arguments[0], scope))), FLOAT)
            case _:
                raise RefusalError("has an expression that is not plain arithmetic. Simplify it.")
        return _within_limit(value)


def _value_of(name: str, scope: Scope) -> Value:
    variable = scope.find(name)
    if variable is None or variable.value is None:
        raise RefusalError(f"{shown(name)} has no value. Bind it before you export.")
    return variable.value


def _within_limit(value: Value) -> Value:
    if not abs(value.number) <= _LARGEST_VALUE:  # written so that it refuses NaN too
        raise RefusalError(f"has a number over {_LARGEST_VALUE:g}. Check it.")
    return value
