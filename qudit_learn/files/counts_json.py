"""Counts, memory and saved results in JSON. All is plain data: a type that the file names is never built."""

import json
import re
from collections import Counter
from typing import Any

from ..errors import InputError
from .metadata import check_agrees, in_keys
from .qiskit_results import Experiment, only_circuit
from .quoting import shown
from .registers import check_register, outcome_register
from .saved_bits import SavedBits

_WRAPPERS = ("PrimitiveResult", "SamplerPubResult", "PubResult", "DataBin", "Result")


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the key {shown(repeated)} appears twice. Add its counts together.")
    return mapping


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_refuse_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON: {error.msg}.") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or holds an enormous number.") from None


def _entry(node: Any, key: str, kind: type = object) -> Any:
    if not isinstance(node, dict) or key not in node or not isinstance(node[key], kind):
        raise InputError(f"the saved result has no usable {shown(key)}. Save a Sampler's result again.")
    return node[key]


def _value(node: Any, *types: str) -> Any:
    """What a saved object holds, if it is one of these types."""
    if not isinstance(node, dict) or "__type__" not in node:
        return node
    if node["__type__"] not in types:
        raise InputError(
            f"the file holds a saved {shown(node['__type__'])}, where measured bits belong. "
            "Save a Sampler's result, or its counts."
        )
    return _entry(node, "__value__")


def _register(node: Any, width: int) -> Any:
    node = _value(node, "BitArray")
    check_register(_entry(node, "num_bits"), width)
    if "samples" in node:  # as the service sends it
        return _entry(node, "samples", list)
    return SavedBits(_value(_entry(node, "array"), "ndarray"), node["num_bits"])


def _plain(counts: dict[str, Any]) -> dict[str, Any]:
    return {
        key: int(n) if isinstance(n, str) and re.fullmatch(r"\d{1,18}", n) else n for key, n in counts.items()
    }


def json_outcomes(text: str, width: int, options: dict[str, Any]) -> list[Any]:
    """The file's outcomes, once for each form in which it gives them. Its other keys must agree with the `options`."""
    node = _parsed(text)
    if isinstance(node, list) and len(node) == 1 and not isinstance(node[0], str):
        node = node[0]
    if isinstance(node, list):
        return [node]
    node, sizes = _value(node, *_WRAPPERS, "BitArray"), None
    if not isinstance(node, dict):
        raise InputError('expected the counts of one circuit, such as {"0110": 12}.')
    _check_other_keys(node, options)
    if not _forms(node):
        for key in ("pub_results", "results"):
            if key in node:
                node = _value(only_circuit(_entry(node, key, list)), *_WRAPPERS)
                _entry(node, "data", dict)
        if "data" in node:
            header = node.get("header")
            sizes = header.get("creg_sizes") if isinstance(header, dict) else None
            node = _value(node["data"], "DataBin")
            if not isinstance(node, dict):
                raise InputError('expected the counts of one circuit, such as {"0110": 12}.')
            _check_other_keys(node, options)
    if "fields" in node:
        node = _entry(node, "fields", dict)
        return [_register(node[outcome_register(list(node))], width)]
    if "num_bits" in node and not _forms(node):
        return [_register(node, width)]
    if node and all(isinstance(field, dict) and "num_bits" in field for field in node.values()):
        return [_register(node[outcome_register(list(node))], width)]
    return [Experiment(form, sizes) for form in _forms(node) or [_plain(node)]]


def _check_other_keys(node: dict[str, Any], options: dict[str, Any]) -> None:
    """A saved result has many keys of its own, and plain counts have outcomes for keys."""
    if _forms(node):
        others = {key: value for key, value in node.items() if key not in ("counts", "memory")}
        check_agrees(in_keys(others), **options)
    elif node.keys() & {"results", "pub_results", "data", "fields", "num_bits"}:
        for part in (node, node.get("metadata")):
            check_agrees(in_keys(part, free=True) if isinstance(part, dict) else (), **options)


def _forms(node: dict[str, Any]) -> list[Any]:
    counts, memory = node.get("counts"), node.get("memory")
    forms: list[Any] = [_plain(counts)] if isinstance(counts, dict) else []
    return [*forms, memory] if isinstance(memory, list) and (memory or not forms) else forms
