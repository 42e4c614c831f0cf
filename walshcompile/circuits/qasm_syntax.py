"""From the text of an OpenQASM 2 or 3 program to its statements, by the reference parser."""

import contextlib
import gc
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..errors import InputError, import_extra
from ..progress import step
from .qasm_version_2 import as_version_3, is_version_2

Node = Any  # of the parser's syntax tree; its package is optional, so its classes are not named

_COMMENT = re.compile(r"//.*|/\*[\s\S]*?(?:\*/|(?P<unclosed>\Z))")
_OTHER_SPACE = re.compile(r"[^\S\n]")  # such as the no-break space in text from a web page
_BYTE_ORDER_MARK = "\ufeff"
_KNOWN_VERSIONS = (None, "3", "3.0")  # of any other, the reference parser is the judge
# Of the time that is left for a program. They only steer the display of progress.
_LEXING_SHARE = 0.25
_PARSING_SHARE = 0.5


class Program(NamedTuple):
    """The `statements` of a program, and the `version` of its language, which is 2 or 3."""

    statements: list[Node]
    version: int


class RefusalError(Exception):
    """Says what cannot be played. The reader adds the line of the statement."""


def kind_of(node: Node) -> str:
    """The name of a node's class in `openqasm3.ast`, such as "QuantumGate"."""
    return type(node).__name__


def name_in_words(node: Node) -> str:
    """The same as a message has it, such as "quantum gate"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind_of(node)).lower()


def parse_program(text: str) -> Program:
    """Text that is no valid program is an error that names the line."""
    import_extra("antlr4", "qasm")
    import_extra("openqasm3", "qasm")
    text = re.sub(r"\r\n?", "\n", text.lstrip(_BYTE_ORDER_MARK))
    text = _OTHER_SPACE.sub(" ", _COMMENT.sub(_in_place_of_comment, text))
    version = 2 if is_version_2(text) else 3
    if version == 2:
        text = as_version_3(text)
    if not text.strip():
        raise InputError("line 1: the program is empty. Export it again.")
    printed = io.StringIO()
    try:
        with contextlib.redirect_stderr(printed), _without_garbage_collection():
            return Program(list(_syntax_tree(text).statements), version)
    except RecursionError:
        raise InputError("an expression or a block is nested too deeply. Flatten it.") from None
    except Exception as error:  # on bad text the parser also fails with errors that are not its own
        line = _line_of(error, printed.getvalue(), last_line=text.count("\n") + 1)
        raise InputError(f"line {line}: is not valid OpenQASM. Check its syntax.") from None


def _syntax_tree(text: str) -> Node:
    """What `openqasm3.parse` gives, about ten times sooner, by ANTLR's two-stage parsing.

    SLL prediction gives either the same tree as the parser's own LL prediction, or an error. So LL
    is needed only after an error. See Parr, Harwell and Fisher, Proc. OOPSLA (2014).
    """
    antlr4 = import_extra("antlr4", "qasm")
    reference = import_extra("openqasm3.parser", "qasm")
    tokens = antlr4.CommonTokenStream(reference.qasm3Lexer(antlr4.InputStream(text)))
    parser = reference.qasm3Parser(tokens)
    parser._errHandler = antlr4.BailErrorStrategy()  # ANTLR for Python has no setters for these
    parser._interp.predictionMode = antlr4.PredictionMode.SLL
    with contextlib.redirect_stderr(io.StringIO()) as complaints:
        tokens.fill()
    step(_LEXING_SHARE)
    if complaints.getvalue():  # the lexer has skipped a character that it does not know
        raise SyntaxError(complaints.getvalue())
    try:
        parse_tree = parser.program()
    except antlr4.error.Errors.ParseCancellationException as error:
        # A true error shows without the statements before it, which would take long to parse.
        reference.parse(_from_failed_statement(text, error.args[0].ctx))
        return reference.parse(text)
    step(_PARSING_SHARE)
    program = reference.QASMNodeVisitor().visitProgram(parse_tree)
    return program if program.version in _KNOWN_VERSIONS else reference.parse(text)


def _from_failed_statement(text: str, rule: Any) -> str:
    """The text from the outermost statement that holds a `rule` of the grammar, on its own line."""
    while rule.depth() > 2:  # the program has the depth 1
        rule = rule.parentCtx
    first_token = rule.start
    return "\n" * int(first_token.line - 1) + text[first_token.start :]


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A growing tree has no garbage, and looking for it would take a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _in_place_of_comment(comment: re.Match[str]) -> str:
    """A space, and the comment's line breaks, so that the lines keep their numbers."""
    if comment["unclosed"] is not None:
        line = comment.string.count("\n", 0, comment.start()) + 1
        raise InputError(f"line {line}: a comment never ends. Close it with */.")
    return " " + "\n" * comment[0].count("\n")


def _line_of(error: Exception, printed: str, last_line: int) -> int:
    """The line of a syntax error.

    The parser tells it in its message, in what it `printed`, or in the token that it stopped at.
    """
    mention = re.search(r"(?:L|line )(\d+)", f"{error} {printed}")
    if mention:
        return int(mention[1])
    causes = getattr(error.__cause__, "args", ())
    token = getattr(causes[0], "offendingToken", None) if causes else None
    return int(getattr(token, "line", last_line))
