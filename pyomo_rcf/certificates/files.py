"""Certificates as versioned JSON."""

from __future__ import annotations

import gzip
import io
import json
import os
import re
import uuid
import zlib
from pathlib import Path
from typing import Any

from pyomo_rcf.certificates import limits
from pyomo_rcf.certificates.meter import LEAST_PACKING, Meter, least_paid
from pyomo_rcf.certificates.notation import read_move, read_number, written, written_move
from pyomo_rcf.certificates.proof import Certificate, Step, Tree
from pyomo_rcf.errors import RCFError, shortened

FORMAT = "pyomo-rcf certificate"
VERSION = 4
_LINK_NUMBER = re.compile(r"0|[1-9][0-9]{0,11}")
_GZIP_MAGIC = b"\x1f\x8b"


def write(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    path = _as_path(path)
    document = {"format": FORMAT, "version": VERSION, **vars(certificate)}
    document["steps"] = list(map(_step_document, certificate.steps))
    if (solution := document.pop("solution")) is not None:
        document["solution"] = {name: written(x) for name, x in solution.items()}
    data = json.dumps(document, separators=(",", ":"), allow_nan=False).encode()
    try:
        costs = (step.cost for step in certificate.steps if step.cost)
        paid = least_paid(data, max(costs, default=(0, 0)))
        # A proof that is short to write and long to check gets blanks, which pay for the check.
        size = max(len(data), LEAST_PACKING * paid)
        limits.check_size(size, size)
        limits.check_steps(certificate.steps)
    except limits.TooLarge as error:
        raise RCFError(
            f"Certificate '{path}' cannot be written: {error}. Certify with a cheaper method."
        ) from error
    data = data.ljust(size)
    if path.suffix.lower() == ".gz":
        packed = gzip.compress(data, compresslevel=4, mtime=0)
        is_too_dense = len(packed) < paid or size > limits.most_bytes(len(packed))
        data = gzip.compress(data, compresslevel=0, mtime=0) if is_too_dense else packed
    target = path.resolve()
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with open(draft, "xb") as file:
            try:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
                file.close()
                os.replace(draft, target)
            finally:
                file.close()
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise RCFError(
            f"Certificate '{path}' cannot be written: {error.strerror or error}. Choose a file in "
            "a folder that exists and that you may write to."
        ) from error


def _step_document(step: Step) -> dict[str, Any]:
    document = {name: value for name, value in vars(step).items() if value or name == "multipliers"}
    document.pop("cost", None)
    for name in {"multipliers", "lower", "upper"} & set(document):
        document[name] = {key: written(number) for key, number in document[name].items()}
    multipliers = document["multipliers"]
    if on_links := {str(key): multipliers.pop(key) for key in step.multipliers if type(key) is int}:
        document["link_multipliers"] = on_links
    if step.links:
        links = {flow: list(map(written, ends)) for flow, ends in step.links.items()}
        document.update(switch=step.switch, off=step.off, links=links)
    if step.tree is not None:
        document["tree"] = {**vars(step.tree), "moves": list(map(written_move, step.tree.moves))}
    return document


def read(path: str | os.PathLike[str], meter: Meter | None = None) -> Certificate:
    path, meter = _as_path(path), meter or Meter()
    try:
        with open(path, "rb") as file:
            data = file.read(min(limits.MOST_BYTES, os.fstat(file.fileno()).st_size or 2**26) + 1)
    except OSError as error:
        raise RCFError(
            f"Certificate '{path}' cannot be read: {error.strerror}. Check the path."
        ) from error
    try:
        stored = len(data)
        if data.startswith(_GZIP_MAGIC):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.most_bytes(stored) + 1)
        limits.check_size(len(data), stored)
        meter.allow_file(stored, len(data))
        meter.read(data)
        document = json.loads(data, object_pairs_hook=_without_repeats)
        if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
            raise ValueError(f'it lacks "format": "{FORMAT}"')
        version = document.pop("version", None)
        if type(version) is int and 1 <= version <= VERSION:
            return _certificate(document, version)
    except (ValueError, OSError, EOFError, zlib.error, RecursionError, OverflowError) as error:
        raise RCFError(
            f"Certificate '{path}' is damaged: {shortened(error, 400)}. Write it again with "
            "write_certificate()."
        ) from error
    raise RCFError(
        f"Certificate '{path}' has the unknown format version {shortened(repr(version))}. "
        f"This release reads versions up to {VERSION}. Upgrade pyomo-rcf."
    )


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise RCFError(f"A certificate's path must be a string or a Path, not {path!r}.")
    return Path(path)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        raise ValueError("an object has the same key twice")
    return entries


def _certificate(document: dict[str, Any], version: int) -> Certificate:
    texts = dict.fromkeys(["objective", "sense", "keep"], str)
    required = {**texts, "cutoff": int | float, "tolerance": int | float, "steps": list}
    _require(document, required, **({"solution": dict} if version > 2 else {}))
    if solution := document.get("solution"):
        document["solution"] = {name: read_number(text) for name, text in solution.items()}
        limits.check_denominators(document["solution"].values())
    for name, choices in ("sense", ("minimize", "maximize")), ("keep", ("ties", "improving")):
        if document[name] not in choices:
            raise ValueError(f'"{name}" is neither "{choices[0]}" nor "{choices[1]}"')
    cutoff, tolerance = (float(read_number(document[name])) for name in ("cutoff", "tolerance"))
    if tolerance < 0:
        raise ValueError('"tolerance" is negative')
    limits.check_step_count(len(document["steps"]))
    steps = [_step(step, version) for step in document["steps"]]
    limits.check_steps(steps)
    return Certificate(**{**document, "cutoff": cutoff, "tolerance": tolerance, "steps": steps})


def _step(document: Any, version: int) -> Step:
    optional: dict[str, type] = dict.fromkeys(["ray", "lemma", "refutes"], bool)
    if version > 1:
        optional.update(link_multipliers=dict, links=dict, switch=str, off=int)
    if version > 2:
        optional.update(tree=dict)
    _require(document, {"method": str, "multipliers": dict}, lower=dict, upper=dict, **optional)
    for key, text in document.pop("link_multipliers", {}).items():
        if not _LINK_NUMBER.fullmatch(key):
            raise ValueError(f'"{shortened(key)}" is not the number of a link')
        document["multipliers"][int(key)] = text
    for name in {"multipliers", "lower", "upper"} & set(document):
        document[name] = {key: read_number(text) for key, text in document[name].items()}
    if links := document.get("links"):
        if "switch" not in document or document.get("off") not in (0, 1):
            raise ValueError('a step with "links" needs a "switch", and an "off" of 0 or 1')
        if not all(isinstance(ends, list) and len(ends) == 2 for ends in links.values()):
            raise ValueError("a link is not a pair of numbers")
        document["links"] = {flow: tuple(map(read_number, ends)) for flow, ends in links.items()}
    if (tree := document.get("tree")) is not None:
        _require(tree, dict.fromkeys(["variables", "constraints", "moves"], list))
        if not all(type(name) is str for name in (*tree["variables"], *tree["constraints"])):
            raise ValueError("a tree's variables and constraints are not names")
        limits.check_move_count(len(tree["moves"]))
        document["tree"] = Tree(**{**tree, "moves": list(map(read_move, tree["moves"]))})
    return Step(**document)


def _require(document: Any, required: dict[str, Any], **optional: Any) -> None:
    if not isinstance(document, dict):
        raise ValueError("a step is not an object")
    for name in required.keys() - document.keys():
        raise ValueError(f'"{name}" is missing')
    for name, value in document.items():
        if not isinstance(value, required.get(name) or optional.get(name, ())):
            raise ValueError(f'"{shortened(name)}" is unknown or has a value of the wrong type')
