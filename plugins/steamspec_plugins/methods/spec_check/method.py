"""The step of the chain, and its options."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec import plugin
from steamspec.plugin import Event, Findings, Flag, Method, Name, Options

if TYPE_CHECKING:
    from steamspec.plugin import Block, Diagnostic, History
    from steamspec_plugins.methods.spec_check.suspicion import Key, Suspicion

_SHORTEST_RUN = 10
# A balance that lacks a flow may miss by this many times that flow, which is as good as no balance.
_LOOSENED = 10.0


class SpecCheckOptions(Options):
    trust: tuple[Name, ...] = ()
    """Instruments and junctions at which the spec is known to be right."""


class SpecCheck(Method):
    """Finds mistakes in the spec, such as swapped tags, a reversed stream or a wrong unit."""

    Options = SpecCheckOptions
    stage = "screening"

    _spoilt: tuple[int, ...] = ()
    _lacking: dict[int, float] = {}

    @classmethod
    def check(cls, options: Any, spec: plugin.Spec) -> list[plugin.Mistake]:
        known = [*spec.instruments, *spec.nodes, *spec.equipment]
        return [
            plugin.Mistake(f'there is no instrument or node "{name}"', plugin.suggest(name, known))
            for name in options.trust
            if name not in known
        ]

    def survey(self, history: History) -> Findings | None:
        from steamspec_plugins.methods.spec_check import states
        from steamspec_plugins.methods.spec_check.balances import Balances
        from steamspec_plugins.methods.spec_check.flows import FlowSearch
        from steamspec_plugins.methods.spec_check.windows import LONGEST_WINDOW, WINDOWS

        if len(history) < _SHORTEST_RUN or (self.network.measured >= 0).sum() < 2:
            return None
        block, findings = history.sample(WINDOWS * LONGEST_WINDOW, LONGEST_WINDOW), Findings()
        with np.errstate(all="ignore"):
            balances = Balances(block)
            for rivals in FlowSearch(balances).run() if len(balances) else ():
                self._report(rivals, findings, len(history))
            self.apply(block)
            for rivals in states.search(block):
                self._report(rivals, findings, len(history))
        return findings

    def apply(self, block: Block) -> None:
        for row in self._spoilt:
            block.flag(~block.excluded[row], Flag.GROSS_ERROR, row=row, exclude=True, events=False)
        if self._lacking:
            sigmas = _LOOSENED * np.array([*self._lacking.values()])[:, None]
            block.add_scatter(np.array([*self._lacking]), sigmas)

    def _report(self, rivals: list[Suspicion], findings: Findings, samples: int) -> None:
        """Where several edits would do, each is an event, and the subjects are ambiguous."""
        if any(name in self.options.trust for name in rivals[0].subjects):
            return
        unit = self.network.units["flow"]
        for suspicion in rivals:
            self._spoilt += suspicion.spoilt
            self._lacking = {**self._lacking, **suspicion.lacking}
            findings.mistakes.append(mistake := self._located(suspicion, is_sure=len(rivals) == 1))
            others = {name: None for rival in rivals for name in rival.subjects}
            alternatives = tuple(name for name in others if name not in suspicion.subjects)
            for name, sign in zip(suspicion.subjects, [1, *[-1] * len(suspicion.subjects)]):
                findings.events.append(
                    Event(
                        0,
                        samples,
                        name,
                        suspicion.kind,
                        size=suspicion.size and sign * suspicion.size / unit.factor,
                        unit=unit.text if suspicion.size else "",
                        alternatives=alternatives,
                        detail=mistake.in_one_line(),
                        probability=suspicion.probability,
                    )
                )
                if suspicion.kind != "unlisted_stream":
                    is_in_all = all(name in rival.subjects for rival in rivals)
                    findings.meters[name] = {
                        "verdict": "misconfigured" if is_in_all else "ambiguous"
                    }

    def _located(self, suspicion: Suspicion, *, is_sure: bool) -> Diagnostic:
        spec = self.network.spec

        def place(key: Key) -> str:
            found = plugin.diagnostic_at(spec, key, "")
            return f"On line {found.line}" if found.source_line else f"At {'.'.join(key)}"

        mend = " ".join(f"{place(key)}, {text}." for key, text in suspicion.changes.items())
        cause = suspicion.cause if is_sure else f"possibly {suspicion.cause}"
        return plugin.diagnostic_at(spec, next(iter(suspicion.changes)), cause, mend)
