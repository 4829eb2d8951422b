"""What a reader tells its user, and about which line."""

from ..errors import InputError

PHYSICAL = "qudit_learn_physical_qubits"  # the metadata key of a circuit that was written with $0, $1, …
SCRATCH = "qudit_learn_scratch_qubit"  # and of one whose last qubit is the reader's own

_LONGEST = 400


class LocatedError(InputError):
    """An error that already names its line."""


def located(line: int, problem: object) -> LocatedError:
    return LocatedError(f"line {line}: {shortened(str(problem))}")


def shortened(text: str) -> str:
    """A message may quote the file, and a name there can be of any length."""
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST // 2]} … {text[-_LONGEST // 2 :]}"


def unsupported(what: str, fix: str) -> InputError:
    """For code that is valid, but that we cannot run."""
    return InputError(f"{what} is unsupported. {fix}")


def line_at(code: str, position: int) -> int:
    return code.count("\n", 0, position) + 1


class Notes:
    """Notices, each once, with the first line that gave rise to it."""

    def __init__(self) -> None:
        self.line = 0
        self._first: dict[str, tuple[int, str]] = {}

    def add(self, kind: str, message: str, line: int | None = None) -> None:
        self._first.setdefault(kind, (line or self.line, message))

    def messages(self) -> list[str]:
        return [f"line {line}: {shortened(message)}" for line, message in sorted(self._first.values())]
