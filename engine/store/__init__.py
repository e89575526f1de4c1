"""Stored plans, what is recorded beside them, and their exports."""

from engine.store.errors import DamagedPlan, NewerFormat, UnknownPlan
from engine.store.folder import Store
from engine.store.schema import Act, Entry, RunStatus, Study

__all__ = ["Act", "DamagedPlan", "Entry", "NewerFormat", "RunStatus", "Store", "Study", "UnknownPlan"]
