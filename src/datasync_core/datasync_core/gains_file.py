"""The gains file: JSON that holds every follower's verdict and remembers what it was made for."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.files import write_atomically
from datasync_core.graph import converges
from datasync_core.model.fleet import Fleet, Follower
from datasync_core.model.gains import Controller, Design, Gains, Memory, Verdict, memory_shapes
from datasync_core.text import read_text

VERSION = 2  # the newest; a file carries the oldest version that holds its gains


def make_gains(fleet: Fleet, F: Array, designs: Mapping[str, Design]) -> Gains:
    """Gains for all of the fleet's followers, or for some."""
    outputs = {name: _outputs(fleet.followers[name]) for name in designs}
    return Gains(F, dict(designs), {**_shared(fleet), "followers": outputs})


def fingerprint(fleet: Fleet, name: str) -> str:
    """A digest of all that one follower's gains depend on, apart from its data."""
    facts = json.dumps([_shared(fleet), _outputs(fleet.followers[name])], sort_keys=True)
    return hashlib.sha256(facts.encode()).hexdigest()[:16]


def write_gains(path: str | PathLike[str], gains: Gains) -> None:
    """Write a gains file, with a line for each field of a follower."""
    controllers = (design.controller for design in gains.followers.values())
    version = max((each.version for each in controllers if each is not None), default=1)
    with write_atomically(Path(path)) as file:
        file.write(f'{{\n "version": {version},\n "F": {_json(gains.F)},\n "followers": {{')
        for index, (name, design) in enumerate(gains.followers.items()):
            lines = (f'   "{key}": {_json(value)}' for key, value in _fields(design).items())
            file.write(f"{',' if index else ''}\n  {_json(name)}: {{\n")
            file.write(",\n".join(lines) + "\n  }")
        file.write(f'\n }},\n "made_for": {_json(gains.made_for)}\n}}\n')


def read_gains(path: str | PathLike[str]) -> Gains:
    text = read_text(Path(path))
    try:
        return _gains(json.loads(text, parse_constant=_no_constant))
    except json.JSONDecodeError as error:
        raise InputError(f"not a gains file: {error.msg}", file=path, line=error.lineno) from None
    except InputError as error:
        error.file = path
        raise
    except (RecursionError, ValueError):
        raise InputError("not a gains file: too deep, or a number too long", file=path) from None


def gains_for(fleet: Fleet, path: str | PathLike[str], only: Sequence[str] | None = None) -> Gains:
    """Read gains, and refuse them unless they were made for this fleet's followers, or these."""
    gains = read_gains(path)
    names = list(fleet.followers) if only is None else only
    problem = _mismatch(fleet, gains, names)
    if problem:
        raise InputError(f"{problem}; learn the gains again for this fleet", file=path)
    return make_gains(fleet, gains.F, {name: gains.followers[name] for name in names})


def _mismatch(fleet: Fleet, gains: Gains, names: Sequence[str]) -> str:
    for key, value in _shared(fleet).items():
        if gains.made_for.get(key) != value:
            return f"these gains were made for another {key}"
    if gains.F.shape != fleet.leader.S.shape:
        return f"F has shape {gains.F.shape}, but the leader's S has {fleet.leader.S.shape}"
    if not converges(fleet, gains.F):
        return "F was made for another graph: on this one the estimates may not converge"
    for name in names:
        follower = fleet.followers[name]
        if name not in gains.followers:
            return f"there are no gains for follower {name}"
        stored = gains.made_for["followers"].get(name)
        for key, value in _outputs(follower).items():
            if not isinstance(stored, dict) or stored.get(key) != value:
                return f"the gains of follower {name} were made for another {key}"
        controller = gains.followers[name].controller
        if controller is None:
            continue
        memory = controller.memory
        for what, found, expected in (
            ("states", controller.K.shape[1], follower.n),
            ("inputs", len(controller.K), follower.m),
            ("inputs", len(controller.K), None if follower.D is None else follower.D.shape[1]),
            ("disturbances", controller.Kw.shape[1], follower.q),
            ("outputs", len(follower.C) if memory is None else memory.Be.shape[1], len(follower.C)),
        ):
            if expected is not None and found != expected:
                return f"the gains of follower {name} are for {found} {what}, not {expected}"
    return ""


def _shared(fleet: Fleet) -> dict[str, Any]:
    leader = {"S": _plain(fleet.leader.S), "R": _plain(fleet.leader.R)}
    return {"leader": leader, "period": float(fleet.period)}


def _outputs(follower: Follower) -> dict[str, Any]:
    D = None if follower.D is None or not follower.D.any() else _plain(follower.D)
    outputs = {"C": _plain(follower.C), "D": D, "offset": _plain(follower.offset)}
    if follower.robot is not None:  # these say which point the output is
        outputs["robot"] = {"kind": follower.robot.kind, "lookahead": follower.robot.lookahead}
    return outputs


def _plain(array: Array) -> Any:
    return (array + 0.0).tolist()  # -0.0 becomes 0.0, so that equal values have one digest


def _json(value: Any) -> str:
    return json.dumps(value, allow_nan=False, default=_encodable)


def _encodable(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else value.tolist()


def _fields(design: Design) -> dict[str, Any]:
    fields: dict[str, Any] = {"verdict": design.verdict, "reason": design.reason}
    if design.controller is not None:
        fields |= vars(design.controller)
        if (memory := fields.pop("memory")) is not None:
            fields["memory"] = memory.matrices()
    return fields | {"advice": design.advice, "details": design.details}


def _no_constant(name: str) -> None:
    raise InputError(f"{name} is not a number that gains may hold")


def _gains(document: Any) -> Gains:
    version = _field(document, "version", int, "the file")
    if version > VERSION:
        raise InputError(f"version {version} needs a newer datasync; this one reads {VERSION}")
    if version < 1:
        raise InputError(f"there is no version {version} of the gains file")
    F = _array(document, "F", (None, None), "the file")
    if F.shape[0] != F.shape[1]:
        raise InputError(f"F must be square, but has shape {F.shape}")
    followers = _field(document, "followers", dict, "the file")
    made_for = _field(document, "made_for", dict, "the file")
    _field(made_for, "followers", dict, "made_for")
    designs = {
        name: _design(entry, len(F), f"follower {name}") for name, entry in followers.items()
    }
    return Gains(F, designs, made_for)


def _design(entry: Any, r: int, place: str) -> Design:
    verdict = _field(entry, "verdict", str, place)
    if verdict not in get_args(Verdict):
        raise InputError(f"{place}: the verdict must be one of {', '.join(get_args(Verdict))}")
    entry = {"reason": "", "advice": [], "details": {}, **entry}
    advice = _field(entry, "advice", list, place)
    if not all(isinstance(line, str) for line in advice):
        raise InputError(f"{place}: `advice` must be a list of texts")
    controller = None if verdict == "refused" else _controller(entry, r, place)
    reason, details = _field(entry, "reason", str, place), _field(entry, "details", dict, place)
    return Design(verdict, reason, controller, tuple(advice), details)


def _controller(entry: dict[str, Any], r: int, place: str) -> Controller:
    K = _array(entry, "K", (None, None), place)
    m, n = K.shape
    entry = {"Kw": [[]] * m, "u0": [0.0] * m, **entry}
    shapes = {"Pi": (n, r), "Gamma": (m, r), "Kw": (m, None), "u0": (m,)}
    arrays = {key: _array(entry, key, shape, place) for key, shape in shapes.items()}
    if entry.get("memory") is None:
        return Controller(K, **arrays, memory=None)
    stored, place = entry["memory"], f"{place}, memory"
    s = len(_field(stored, "A", list, place))
    p, q = _array(stored, "Be", (s, None), place).shape[1], arrays["Kw"].shape[1]
    sizes = memory_shapes(s, n, m, p, q, r)
    if "pauses" not in stored:
        del sizes["pauses"]
        if "Bz" not in stored and "start" not in stored:
            del sizes["Bz"], sizes["start"]
    memory = Memory(**{key: _array(stored, key, shape, place) for key, shape in sizes.items()})
    return Controller(K, **arrays, memory=memory)


def _field(owner: Any, key: str, kind: type, place: str) -> Any:
    if not isinstance(owner, dict) or key not in owner:
        raise InputError(f"{place} has no `{key}`")
    if type(owner[key]) is not kind:
        expected = {int: "a whole number", str: "text", list: "a list", dict: "an object"}[kind]
        raise InputError(f"{place}: `{key}` must be {expected}")
    return owner[key]


def _array(owner: Any, key: str, shape: tuple[int | None, ...], place: str) -> Array:
    """None in `shape` stands for any size."""
    rows = _field(owner, key, list, place)
    try:
        array = np.array(rows)
    except ValueError:
        raise InputError(f"{place}: the rows of `{key}` differ in length") from None
    if array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise InputError(f"{place}: `{key}` must hold finite numbers only")
    if array.ndim != len(shape) or any(
        size not in (None, found) for size, found in zip(shape, array.shape, strict=True)
    ):
        expected = " by ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{place}: `{key}` has shape {array.shape}, but must be {expected}")
    return array.astype(np.float64)
