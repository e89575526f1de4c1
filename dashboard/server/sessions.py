"""Signed-in browsers, and the limit on attempts to sign in."""

import hmac
import logging
import secrets
import threading
import time
from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel, TypeAdapter, ValidationError

from dashboard.server.accounts import Accounts, token_digest, write_private
from dashboard.server.context import User

log = logging.getLogger("daybreak.web")

IDLE_SECONDS = 7 * 86400
ATTEMPT_SECONDS = 15 * 60
MOST_SESSIONS_A_USER = 50


class _Session(BaseModel):
    name: str
    seal: str
    used: float


_FILE = TypeAdapter(dict[str, _Session])


class Sessions:
    """Kept on the server, so that signing out ends one, and on disk, so that a wall screen outlives a restart."""

    def __init__(self, accounts: Accounts, clock: Callable[[], float] = time.time) -> None:
        self._accounts = accounts
        self._clock = clock
        self._lock = threading.Lock()
        try:
            self._open = _FILE.validate_json(self._path.read_bytes())
        except (OSError, ValidationError):
            self._open = {}

    @property
    def _path(self) -> Path:
        return self._accounts.folder / "sessions.json"

    def open(self, name: str, password: str) -> str | None:
        """The cookie's value, or None if the name or password is wrong."""
        # One hash at a time: each takes 32 MB.
        with _HASHING:
            account = self._accounts.by_password(name, password)
        if account is None:
            return None
        key = secrets.token_urlsafe(32)
        with self._lock:
            theirs = sorted((session.used, digest) for digest, session in self._open.items() if session.name == name)
            for _, digest in theirs[: 1 - MOST_SESSIONS_A_USER]:
                del self._open[digest]
            seal = self._accounts.seal(account, key)
            self._open[token_digest(key)] = _Session(name=name, seal=seal, used=self._clock())
            self._save()
        return key

    def user(self, key: str) -> User | None:
        session = self._open.get(token_digest(key))
        if session is None or self._clock() - session.used > IDLE_SECONDS:
            return None
        account = self._accounts.find("user", session.name)
        if account is None or not hmac.compare_digest(session.seal, self._accounts.seal(account, key)):
            return None
        if self._clock() - session.used > 3600:
            with self._lock:
                session.used = self._clock()
                self._save()
        return User(account.name, account.role, signed_in=True)

    def close(self, key: str) -> None:
        with self._lock:
            if self._open.pop(token_digest(key), None):
                self._save()

    def _save(self) -> None:
        oldest = self._clock() - IDLE_SECONDS
        self._open = {digest: session for digest, session in self._open.items() if session.used >= oldest}
        try:
            write_private(self._path, _FILE.dump_json(self._open).decode())
        except OSError as error:
            # On a full disk the operator must still be able to sign in and see that it is full.
            log.warning("Sessions could not be saved to %s: %s", self._path, error.strerror)


_HASHING = threading.Lock()


class Attempts:
    """Failures in the last quarter of an hour. The tightest limit is by address and name together, so that a
    stranger cannot easily lock an operator out."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._failures: list[tuple[float, str, str]] = []

    def begin(self, address: str, name: str) -> float:
        """Seconds to wait. If 0, the attempt counts as failed until `succeed`, so parallel ones gain nothing."""
        with self._lock:
            now = self._clock()
            failures = self._failures = [failure for failure in self._failures if now - failure[0] < ATTEMPT_SECONDS]
            limits = (
                (5, [at for at, where, who in failures if (where, who) == (address, name)]),
                (20, [at for at, where, _ in failures if where == address]),
                (100, [at for at, _, who in failures if who == name]),
            )
            if waits := [times[-most] + ATTEMPT_SECONDS - now for most, times in limits if len(times) >= most]:
                return max(waits)
            failures.append((now, address, name))
            return 0.0

    def succeed(self, address: str, name: str) -> None:
        with self._lock:
            self._failures = [failure for failure in self._failures if failure[1:] != (address, name)]
