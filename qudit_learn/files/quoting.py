"""Quoting a user's data in a message that stays short."""

from typing import Any


def shown(value: Any) -> str:
    if isinstance(value, str):
        text = repr(value[:60])
        return text if len(value) <= 60 and len(text) <= 80 else text[:62] + "…'"
    if isinstance(value, int) and value.bit_length() > 64:
        return f"a number of {value.bit_length():,} bits"
    if value is None or isinstance(value, int | float):
        return str(value)
    return f"this {type(value).__name__[:40]}"


def listed(values: list[Any]) -> str:
    return ", ".join(map(shown, values[:3])) + (f" and {len(values) - 3:,} more" if len(values) > 3 else "")
