"""The errors that the package raises on purpose."""

_MAX_MESSAGE = 2000


def _shortened(message: object) -> object:
    """A message may quote its input. The cause is at its start, and the fix at its end."""
    if isinstance(message, str) and len(message) > _MAX_MESSAGE:
        return f"{message[: _MAX_MESSAGE // 5]} … {message[-_MAX_MESSAGE // 5 :]}"
    return message


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*map(_shortened, arguments))


class TooManyShots(InputError):
    """A run that sizes itself tries again with fewer."""


class BackendError(RuntimeError):
    """A backend or one of its jobs failed. Whatever had finished is in the run folder."""
