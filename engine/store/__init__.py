"""Stored plans, what is recorded beside them, and their exports.

- store.json: the store's format version.
- plans/ID/: summary.json, a Parquet file for each table, site.json, forecast.json and forecast.*.parquet, state.json,
  and manifest.json with the format and each file's SHA-256. A plan needs neither the site's folder nor its sources.
- record/decisions.jsonl: approvals and adoptions. record/YYYY-MM.jsonl: every other act.
- state.json: the newest measured value of each thing. actuals/YYYY-MM.parquet: metered values.
- questions.json, islands.json, devices.json: doubts about readings, past islands, and each device's recent readings.
- last-good-site.json: stands in while the site's files cannot be read. site-edits/: edits that can be undone.
- drills.json: named drills. studies/KIND/ID.zip: a study's result.
- status.json, notices.jsonl: the last failure, and the notices already sent.
- feeds/: the feeds' last good replies. access/: accounts, tokens and sessions.
- locks/, staging/: nothing worth a backup.

Every release must open tests/store/format-1. A new format adds its step to `MIGRATIONS` in format.py.
"""

from engine.store.errors import DamagedPlan, NewerFormat, UnknownPlan
from engine.store.folder import Store
from engine.store.schema import Act, Entry, RunStatus, Study

__all__ = ["Act", "DamagedPlan", "Entry", "NewerFormat", "RunStatus", "Store", "Study", "UnknownPlan"]
