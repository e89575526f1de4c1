"""Edits of the site that were saved from a browser, with the files as they were, so that each can be undone."""

import secrets
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ConfigDict, ValidationError

from engine.errors import refuse
from engine.site.differences import Difference
from engine.site.editing import Change, Editor, save
from engine.store import Store

FOLDER = "site-edits"
MOST_KEPT = 50


class Revision(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    id: str
    time: AwareDatetime
    who: str
    undoes: str | None = None
    differences: tuple[Difference, ...]
    before: dict[str, bytes]
    after: dict[str, bytes]

    def moved_on(self, editor: Editor) -> list[str]:
        """The files that are no longer as this edit left them."""
        return [name for name, data in self.after.items() if editor.files.get(name) != data]

    def undone(self, editor: Editor) -> Change:
        if moved := self.moved_on(editor):
            cause = "It has been changed since, and undoing this would overwrite that"
            raise refuse(cause, "Undo the later edits first, or set the values back yourself", moved[0])
        return editor.with_files({name: self.before[name] for name in self.after})


def save_revision(
    store: Store, folder: Path, change: Change, who: str, now: datetime, undoes: str | None, noted: bool = True
) -> Revision:
    """The way back is on the disk before the site is touched."""
    after = {name: data for name, data in change.after.items() if name in change.before}
    with store.disk.writing():
        kept = _paths(store)
        revision = Revision(
            id=f"{int(kept[0].stem[:6]) + 1 if kept else 1:06}-{secrets.token_hex(3)}",
            time=now,
            who=who,
            undoes=undoes,
            differences=change.differences,
            before={name: change.before[name] for name in after},
            after=after,
        )
        path = store.folder / FOLDER / f"{revision.id}.json"
        store.disk.put(path, revision.model_dump_json().encode())
    try:
        save(folder, change)
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    for old in kept[MOST_KEPT - 1 :]:
        old.unlink(missing_ok=True)
    shown, more = "; ".join(map(str, change.differences[:10]))[:2000], len(change.differences) - 10
    action = "undid an edit of the site" if undoes else "edited the site"
    if noted:
        store.note(who, action, ", ".join(after), shown + f"; and {more} more" * (more > 0), now)
    return revision


def revisions(store: Store) -> list[Revision]:
    """Newest first. One that cannot be read is still in the record."""
    found = []
    for path in _paths(store):
        with suppress(OSError, ValidationError):
            found.append(Revision.model_validate_json(path.read_bytes()))
    return found


def _paths(store: Store) -> list[Path]:
    return sorted((store.folder / FOLDER).glob(f"{'[0-9]' * 6}-*.json"), reverse=True)
