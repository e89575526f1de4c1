"""What an operator has begun and not yet saved. It is in memory only, and theirs alone."""

import secrets
import threading
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Held(Generic[Item]):
    def __init__(self, most: int) -> None:
        self._most = most
        self._items: dict[tuple[str, str], Item] = {}
        self._lock = threading.Lock()

    def put(self, owner: str, item: Item, token: str = "") -> str:
        token = token or secrets.token_hex(8)
        with self._lock:
            self._items.pop((owner, token), None)
            self._items[owner, token] = item
            while len(self._items) > self._most:
                del self._items[next(iter(self._items))]
        return token

    def get(self, owner: str, token: str) -> Item | None:
        return self._items.get((owner, token))

    def drop(self, owner: str, token: str) -> None:
        with self._lock:
            self._items.pop((owner, token), None)
