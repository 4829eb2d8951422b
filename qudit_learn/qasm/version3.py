"""OpenQASM 3, by walking the syntax tree of the reference parser.

Qiskit's importer binds a gate's arguments in alphabetical order, and knows no constants or functions.
pyqasm reads 1/2 as a half, and refuses fractional powers and loops on measured bits, which must load.
"""

import contextlib
import io
import re

import openqasm3
from qiskit import QuantumCircuit

from ..errors import InputError
from .lowering import lowered
from .problems import Notes, located, shortened, unsupported
from .statements import Interpreter

# The specification has a function pow, but its grammar knows that word only as a modifier.
_POWER = re.compile(r"\bpow(?=\s*\((?:[^();]|\([^();]*\))*\)\s*[^@\s])")
# The lexer takes "@h" for an annotation, even after a modifier.
_MODIFIER = re.compile(r"(?:(?<=\))|(?<=\binv)|(?<=ctrl))[ \t]*@(?=\w)")


def parse_version3(code: str, notes: Notes, *, whole_division: bool) -> QuantumCircuit:
    complaints = io.StringIO()  # the lexer prints its errors
    try:
        with contextlib.redirect_stderr(complaints):
            tree = openqasm3.parse(_MODIFIER.sub("@ ", _POWER.sub("pow_", code)))
    except RecursionError:
        raise unsupported("an expression or a block that nests this deep", "Split it up.") from None
    except Exception as error:  # two libraries lie under this call, with no common error
        raise _syntax_error(error, complaints.getvalue()) from error
    measured_loops: set[int] = set()
    # A dry run counts first, so that too large a program is refused before any of it is built.
    Interpreter(Notes(), measured_loops, whole_division=whole_division, dry=True).build(tree)
    return lowered(Interpreter(notes, measured_loops, whole_division=whole_division, dry=False).build(tree))


def _syntax_error(error: BaseException, printed: str) -> InputError:
    message = str(error) or printed.strip()
    if found := re.match(r"(?:L|line )?(\d+)[,:]C?\d+:? ?(.*)", message, re.DOTALL):
        return located(int(found[1]), found[2])
    for cause in (error.__cause__, *getattr(error.__cause__, "args", ())):
        if token := getattr(cause, "offendingToken", None):
            return located(
                token.line, f"unexpected {token.text!r}. Check this statement and the one before it."
            )
    return InputError(shortened(f"it cannot be read as OpenQASM 3: {message or type(error).__name__}"))
