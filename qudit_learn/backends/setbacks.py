"""Errors after which a plain `resume` would only fail again. Each knows what to resume with."""

from ..errors import BackendError, InputError


class Setback(Exception):
    """`flag` is for the command line, and `keyword` says the same in Python."""

    flag: str
    keyword: str


class OverBudget(Setback, InputError):
    def __init__(self, message: str, enough: int = 0) -> None:
        super().__init__(message)
        self.flag, self.keyword = f"--max-qpu-seconds {enough}", f"max_qpu_seconds={enough}"


class SessionRefused(Setback, BackendError):
    flag, keyword = "--no-session", "session=False"


class JobsLost(Setback, BackendError):
    flag, keyword = "--yes", "confirm=lambda forecast: True"
