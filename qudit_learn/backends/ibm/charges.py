"""The service's accounts of time, which come in seconds, in resource units, or in both."""

from typing import Any

# The rate in IBM's own example. It promises no fixed one, so seconds are used wherever it gives them.
SECONDS_PER_UNIT = 60


def stated_seconds(usage: dict[str, Any]) -> float | None:
    """The QPU seconds that the usage of a job or session states, directly or as its one metric."""
    if usage.get("qpu_charge_time_seconds") is not None:
        return usage["qpu_charge_time_seconds"]
    details = usage.get("details") or []
    return (details[0].get("metric") or {}).get("value") if len(details) == 1 else None


def seconds_used(usage: dict[str, Any]) -> float | None:
    """The QPU seconds charged, or None until the charge is final."""
    if usage.get("status") == "pending":
        return None
    if (seconds := stated_seconds(usage)) is not None:
        return seconds
    return None if usage.get("value") is None else SECONDS_PER_UNIT * usage["value"]


def seconds_held(session: dict[str, Any]) -> float:
    """The seconds for which a session has held the device: 0 if no job has started in it."""
    if session.get("elapsed_time") is not None:
        return session["elapsed_time"]
    return seconds_used(session.get("usage") or {}) or 0


def seconds_left(instance: dict[str, Any]) -> float | None:
    """The QPU seconds that an instance has left, or None if it has no limit."""
    if instance.get("usage_limit_reached"):
        return 0
    if instance.get("usage_remaining_seconds") is not None:
        return instance["usage_remaining_seconds"]
    units = instance.get("usage_remaining_ru")
    return None if units is None else SECONDS_PER_UNIT * units
