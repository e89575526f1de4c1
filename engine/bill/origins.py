"""How a month's peak so far is known."""

from typing import Literal

Origin = Literal["new month", "meter", "state", "site", "readings", "unknown"]
ORIGINS: dict[Origin, str] = {
    "new month": "new month",
    "meter": "from the meter",
    "state": "reported, or carried from the last plan",
    "site": "from site.toml",
    "readings": "assumed: the load's readings",
    "unknown": "not known",
}
