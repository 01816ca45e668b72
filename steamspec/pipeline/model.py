"""A fitted model: what the steps learnt from a reference period, as versioned JSON."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.errors import ModelError, listing
from steamspec.files import write_whole
from steamspec.registry import Group, options_for
from steamspec.spec.fields import Options
from steamspec.spec.models import Spec
from steamspec.version import __version__

FORMAT_VERSION = 1
_KIND = "steamspec model"
_MEANING_OF_UNITS = {"pressure_basis", "atmosphere", "normal_conditions", "standard_conditions"}
_SHAPE = {"site": dict, "usual_readings": dict, "steps": list}


@dataclass(frozen=True)
class Model:
    """What `fit` returns, and `run` takes as `model`."""

    _content: dict[str, Any]
    _name: str = "the model"

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        try:
            content = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise ModelError(f"{path}: cannot read the model: {error.strerror}") from None
        except (ValueError, RecursionError) as error:
            raise ModelError(f"{path}: not a model, since it is not JSON: {error}") from None
        return cls.from_json(content, str(path))

    @classmethod
    def from_json(cls, content: Any, name: str = "the model") -> Model:
        if not isinstance(content, dict) or content.get("kind") != _KIND:
            raise ModelError(f"{name}: not a model. Make one with `steamspec fit`.")
        if content.get("format_version") != FORMAT_VERSION:
            raise ModelError(
                f"{name}: this release reads model format {FORMAT_VERSION}, not "
                f"{content.get('format_version')}. Upgrade steamspec, or fit again."
            )
        is_whole = all(isinstance(content.get(key), kind) for key, kind in _SHAPE.items())
        if not is_whole or content.get("sha256") != _digest(content):
            raise ModelError(f"{name}: the model was damaged or edited. Fit it again.")
        return cls(content, name)

    def to_json(self) -> dict[str, Any]:
        return {**self._content, "sha256": _digest(self._content)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Replaces an earlier model at `path`, but no other file."""
        text = json.dumps(self.to_json(), indent=1, ensure_ascii=False) + "\n"
        write_whole(Path(path), text.encode(), may_replace=lambda old: _KIND.encode() in old[:100])

    @classmethod
    def begin(cls, spec: Spec, usual: Floats) -> Model:
        sizes = {n: float(u) if np.isfinite(u) else None for n, u in zip(spec.instruments, usual)}
        head = {"kind": _KIND, "format_version": FORMAT_VERSION, "steamspec": __version__}
        return cls({**head, "site": _outline(spec), "usual_readings": sizes, "steps": []})

    def add(self, method: str, options: dict[str, Any], fitted: Any) -> None:
        self._content["steps"].append({"method": method, "options": options, "fitted": fitted})

    def usual_readings(self, spec: Spec) -> Floats:
        return np.array([self._content["usual_readings"][name] for name in spec.instruments], float)

    def check_against(self, spec: Spec) -> None:
        stored, differences = self._content["site"], []
        for section, entries in _outline(spec).items():
            before = stored.get(section, {})
            differences += _differences(section.removesuffix("s"), before, entries)
        if differences:
            raise self._mismatch(differences)

    def fitted_for(self, spec: Spec, position: int, *, optional: bool = False) -> Any:
        step = spec.chain[position]
        repeat = [earlier.method for earlier in spec.chain[:position]].count(step.method)
        stored = [entry for entry in self._content["steps"] if entry["method"] == step.method]
        if optional:
            return stored[repeat]["fitted"] if repeat < len(stored) else None
        if repeat >= len(stored):
            raise self._mismatch([f"it was fitted without the step {step.method}"])
        before, now = stored[repeat]["options"], options_in_force("methods", step.method, step)
        # An option that a later release added cannot differ unless the spec sets it.
        now = {
            key: value
            for key, value in now.items()
            if key in before or key in (step.model_extra or ())
        }
        if differences := _differences(f"{step.method} option", before, now):
            raise self._mismatch(differences)
        return stored[repeat]["fitted"]

    def _mismatch(self, differences: list[str]) -> ModelError:
        lines = "".join(f"\n  {difference}" for difference in differences[:20])
        return ModelError(
            f"{self._name} does not match the spec:{lines}\nFit it again with this spec."
        )


def steps_unused_by(spec: Spec, model: Model) -> list[str]:
    """The fitted steps that the spec's chain lacks."""
    used = {step.method for step in spec.chain}
    return [entry["method"] for entry in model._content["steps"] if entry["method"] not in used]


def with_provenance(model: Model, data: Any, notes: list[str]) -> Model:
    """The same model, with what it was fitted on."""
    return Model({**model._content, "data": data, "notes": notes}, model._name)


def identity_of(model: Model) -> dict[str, str]:
    """How results name the model that they used."""
    return {"name": model._name, "sha256": _digest(model._content)}


def options_in_force(group: Group, name: str, choice: Options) -> dict[str, Any]:
    options = options_for(group, name, choice)
    return dict(options.model_dump(mode="json", by_alias=True, warnings=False))


def _digest(content: dict[str, Any]) -> str:
    rest = {key: value for key, value in content.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def _outline(spec: Spec) -> dict[str, dict[str, Any]]:
    """The parts of a spec that give fitted numbers their meaning."""

    def stated(entry: Options, **choice: Any) -> Any:
        return entry.model_dump(mode="json", by_alias=True, exclude_defaults=True, **choice)

    loose = {"description", "min", "max", "coordinates"}
    return {
        "instruments": {
            n: stated(i, include={"measures", "unit"}) for n, i in spec.instruments.items()
        },
        "streams": {name: stated(stream, exclude=loose) for name, stream in spec.streams.items()},
        "nodes": {name: stated(node, exclude=loose) for name, node in spec.nodes.items()},
        "equipment": {name: stated(unit, exclude=loose) for name, unit in spec.equipment.items()},
        "settings": {
            "fluid": stated(spec.fluid),
            "balances": sorted(set(spec.balances)),
            "equations": list(spec.equations),
            "pipe_defaults": stated(spec.pipe_defaults),
            **stated(spec.site, include=_MEANING_OF_UNITS),
        },
    }


def _differences(what: str, before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    found = []
    if added := [name for name in now if name not in before]:
        found.append(f"{what} only in the spec: {listing(added)}")
    if removed := [name for name in before if name not in now]:
        found.append(f"{what} only in the model: {listing(removed)}")
    return found + [
        f"{what} {name} is {json.dumps(now[name])} in the spec, but was {json.dumps(before[name])}"
        for name in now
        if name in before and before[name] != now[name]
    ]
