"""Who may come in: users with hashed passwords and API tokens, kept in the store or given by the environment."""

import hashlib
import hmac
import os
import re
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Literal

from filelock import FileLock
from pydantic import AwareDatetime, BaseModel, ValidationError
from werkzeug.security import check_password_hash, generate_password_hash

from dashboard.server.context import Role, User
from engine.errors import DaybreakError, refuse

Kind = Literal["user", "token"]
ROLES: tuple[Role, ...] = ("viewer", "operator")
MIN_LENGTH: dict[Kind, int] = {"user": 10, "token": 20}
NAME = re.compile(r"\w[\w.@-]{0,63}")


class Account(BaseModel):
    kind: Kind
    name: str
    role: Role
    digest: str
    created: AwareDatetime | None = None
    """None for an account that the environment gives."""


class _File(BaseModel):
    format_version: Literal[1] = 1
    accounts: list[Account]


def write_private(path: Path, text: str) -> None:
    """Replace a file in one step, readable by its owner alone."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(handle, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)


def token_digest(token: str) -> str:
    # A token is long and random, so a fast hash is enough.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


@cache
def _decoy_hash() -> str:
    return generate_password_hash(secrets.token_hex())


def _check_length(kind: Kind, secret: str, place: str = "") -> None:
    if len(secret) < MIN_LENGTH[kind]:
        what = "password" if kind == "user" else "token"
        raise refuse(f"The {what} is too short", f"Use at least {MIN_LENGTH[kind]} characters", place=place)


class Accounts:
    """The file is read on every use, so that a change at the command line binds a running server at once."""

    def __init__(self, store_dir: Path, environ: Mapping[str, str] = os.environ) -> None:
        self.use(store_dir)
        self._given: list[Account] = []
        self._given_passwords: dict[str, str] = {}
        for role in ROLES:
            if password := environ.get(variable := f"DAYBREAK_{role.upper()}_PASSWORD"):
                _check_length("user", password, variable)
                self._given.append(Account(kind="user", name=role, role=role, digest=generate_password_hash(password)))
                self._given_passwords[role] = password
            if token := environ.get(variable := f"DAYBREAK_{role.upper()}_TOKEN"):
                _check_length("token", token, variable)
                self._given.append(Account(kind="token", name=role, role=role, digest=token_digest(token)))

    def use(self, store_dir: Path) -> None:
        self.folder = store_dir / "access"
        self._path = self.folder / "accounts.json"

    def copy_to(self, store_dir: Path) -> None:
        """With the open sessions, so that the same people can come in at another store."""
        try:
            for path in self.folder.glob("*.json"):
                write_private(store_dir / "access" / path.name, path.read_text(encoding="utf-8"))
        except OSError as error:
            cause = f"The accounts cannot be copied there: {error.strerror}"
            raise refuse(cause, "Check the folder's permissions", store_dir) from None

    def all(self) -> list[Account]:
        given = {(account.kind, account.name) for account in self._given}
        return self._given + [account for account in self._stored() if (account.kind, account.name) not in given]

    def find(self, kind: Kind, name: str) -> Account | None:
        return next((account for account in self.all() if (account.kind, account.name) == (kind, name)), None)

    def by_password(self, name: str, password: str) -> Account | None:
        account = self.find("user", name)
        # An unknown name takes as long as a wrong password.
        right = check_password_hash(account.digest if account else _decoy_hash(), password)
        return account if right else None

    def by_token(self, token: str) -> User | None:
        digest = token_digest(token)
        for account in self.all():
            if account.kind == "token" and hmac.compare_digest(account.digest, digest):
                return User(f"token:{account.name}", account.role)
        return None

    def seal(self, account: Account, key: str) -> str:
        """Ties a session to the password that opened it. Without `key` it says nothing of that password."""
        secret = self._given_passwords.get(account.name, account.digest)
        return hmac.new(key.encode(), secret.encode(), "sha256").hexdigest()

    def set_user(self, name: str, role: Role, password: str) -> None:
        """Add a user, or replace their password and role."""
        self._check_name("user", name)
        _check_length("user", password)
        digest = generate_password_hash(password)
        with self._editing() as accounts:
            accounts["user", name] = Account(kind="user", name=name, role=role, digest=digest, created=_now())

    def add_token(self, name: str, role: Role) -> str:
        """The new token, which cannot be read again."""
        self._check_name("token", name)
        token = "dbk_" + secrets.token_urlsafe(32)
        with self._editing() as accounts:
            if ("token", name) in accounts:
                raise refuse(f"There is already a token named {name}", "Remove it first, or choose another name")
            digest = token_digest(token)
            accounts["token", name] = Account(kind="token", name=name, role=role, digest=digest, created=_now())
        return token

    def remove(self, kind: Kind, name: str) -> None:
        self._check_name(kind, name)
        if self.find(kind, name) is None:
            raise refuse(f"There is no {kind} named {name}", f"`daybreak {kind} list` shows them")
        with self._editing() as accounts:
            accounts.pop((kind, name), None)

    def _check_name(self, kind: Kind, name: str) -> None:
        if not NAME.fullmatch(name):
            raise refuse(f"{name!r} cannot be a {kind}'s name", "Use up to 64 letters, digits and . _ @ -")
        if any((account.kind, account.name) == (kind, name) for account in self._given):
            raise refuse(f"The {kind} {name} is given by the environment", "Change it there")

    def _stored(self) -> list[Account]:
        try:
            return _File.model_validate_json(self._path.read_bytes()).accounts
        except (FileNotFoundError, NotADirectoryError):
            return []
        except (OSError, ValidationError) as error:
            # Reading this as "no accounts" would open the door.
            raise DaybreakError(
                f"{self._path} cannot be read, so nobody can be let in. Check its owner, restore it from a backup, "
                "or delete it and add the users and tokens again."
            ) from error

    @contextmanager
    def _editing(self) -> Iterator[dict[tuple[Kind, str], Account]]:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(self.folder / "accounts.lock"):
            accounts = {(account.kind, account.name): account for account in self._stored()}
            yield accounts
            write_private(self._path, _File(accounts=list(accounts.values())).model_dump_json(indent=2))


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
