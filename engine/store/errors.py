"""What can go wrong with a store."""

from engine.errors import DaybreakError, InputError


class UnknownPlan(InputError):
    """No such plan, or no plan at all."""


class NewerFormat(InputError):
    """Written by a later release."""


class DamagedPlan(DaybreakError):
    """A plan whose files are not what was written."""
