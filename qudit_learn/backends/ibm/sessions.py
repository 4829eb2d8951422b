"""The sessions and batches of a run. Each is written down, so that a later process can close it."""

import math
import threading
from typing import Any

from qiskit_ibm_runtime import Batch, Session

from ..._feedback import notice
from ..._fixable_errors import SessionRefused
from ...errors import BackendError
from ...records.folder import RunFolder
from ...records.folder.ledger import OwnSession, read_sessions, save_session
from .account import Account

_NOT_ON_THIS_PLAN = "1352"
MAX_IDLE_SECONDS = 5  # that a session is paid for while this computer prepares the next round
_OPEN_LIFETIME, _PAID_LIFETIME = 600, 8 * 3600  # of a batch, on the clock
_CLASSICAL_SECONDS = 120  # assumed, for the service's own work on each job


def in_groups(caps: list[int], most: int, plan: str | None) -> list[list[int]]:
    """Which jobs share a batch or a session. Its end fails those still queued, but lets a running one finish."""
    lifetime = _OPEN_LIFETIME if plan in ("open", None) else _PAID_LIFETIME
    groups: list[list[int]] = []
    for index, cap in enumerate(caps):
        before = sum(caps[k] + _CLASSICAL_SECONDS for k in groups[-1]) if groups else math.inf
        if before + cap + _CLASSICAL_SECONDS > lifetime or len(groups[-1]) == most:
            groups.append([])
        groups[-1].append(index)
    return groups


class Sessions:
    def __init__(self, account: Account, users_mode: Any) -> None:
        """`users_mode` is a `Batch` or `Session` that the user opened, and will close."""
        self._account, self._users_mode = account, users_mode
        self._mode: Any = None
        self._timer: threading.Timer | None = None

    def close_unless_used_soon(self, folder: RunFolder) -> None:
        """Start a timer that closes the session, since the device waits at the user's expense while we compute."""
        if self._mode is not None:
            self._timer = threading.Timer(MAX_IDLE_SECONDS, self._close_all, [folder])
            self._timer.daemon = True
            self._timer.start()

    def keep(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()

    def open(self, folder: RunFolder, seconds_left: float) -> Any:
        """What to send the next jobs in. A session lives for at most `seconds_left`, on the clock."""
        self.keep()
        if self._users_mode is not None:
            return self._users_mode
        if self._mode is not None and self.details(self._mode.session_id).get("accepting_jobs", True):
            return self._mode
        self.close(folder)
        account, limit = self._account, None
        if account.profile.session:
            limit = math.floor(seconds_left)
            try:
                self._mode = account.call("open a session", lambda: Session(account.device, max_time=limit))
            except BackendError as error:
                if _NOT_ON_THIS_PLAN in str(error):
                    raise SessionRefused(
                        "This instance's plan allows no session. Nothing new was sent.", session=False
                    ) from None
                raise
        else:
            self._mode = account.call("open a batch", lambda: Batch(account.device))
        save_session(folder, OwnSession(id=self._mode.session_id, limit=limit))
        return self._mode

    def details(self, name: str) -> dict[str, Any]:
        """What the service says of a session. Empty if it does not tell."""
        try:
            return self._account.call("read a session", lambda: self._account.client.session_details(name))
        except BackendError:
            return {}

    def close(self, folder: RunFolder) -> None:
        """Close all that are open, whichever process opened them. Jobs already sent still run."""
        self.keep()
        self._close_all(folder)

    def _close_all(self, folder: RunFolder) -> None:
        self._mode = None
        for session in read_sessions(folder):
            if not session.closed and self._close(session.id):
                session.closed = True
                save_session(folder, session)

    def _close(self, name: str) -> bool:
        try:
            self._account.call(f"close {name}", lambda: self._account.client.close_session(name))
        except BackendError as error:  # the service closes it in time, and results must not be lost over this
            if self.details(name).get("state") != "closed":
                notice(str(error))
                return False
        return True
