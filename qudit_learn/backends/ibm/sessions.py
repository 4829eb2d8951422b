"""The sessions and batches of a run. Each is written down, so that a later process can close it."""

import math
from typing import Any

from qiskit_ibm_runtime import Batch, Session

from ..._feedback import notice
from ...errors import BackendError
from ...records.folder import RunFolder
from ...records.ledger import OwnSession, read_sessions, save_session
from ..setbacks import SessionRefused
from .account import Account

_NOT_ON_THIS_PLAN = "1352"


class Sessions:
    def __init__(self, account: Account, users_mode: Any) -> None:
        """`users_mode` is a `Batch` or `Session` that the user opened, and will close."""
        self._account, self._users_mode = account, users_mode
        self._mode: Any = None

    def open(self, folder: RunFolder, seconds_left: float) -> Any:
        """What to send the next jobs in."""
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
                        "This instance's plan allows no session. Nothing new was sent."
                    ) from None
                raise
        else:
            self._mode = account.call("open a batch", lambda: Batch(account.device))
        save_session(folder, OwnSession(id=self._mode.session_id, limit=limit))
        return self._mode

    def details(self, name: str) -> dict[str, Any]:
        """Empty if the service does not tell."""
        try:
            return self._account.call("read a session", lambda: self._account.client.session_details(name))
        except BackendError:
            return {}

    def close(self, folder: RunFolder) -> None:
        """Close all that are open, whichever process opened them. Jobs already sent still run."""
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
