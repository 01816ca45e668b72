"""The three answers at the top of the page."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

from steamspec.report.closure import Closure
from steamspec.report.findings import Finding
from steamspec.report.sentences import Narrator
from steamspec.report.tables import FAILS_LOCALLY
from steamspec.report.wording import is_known, joined, number, percent, plural, with_unit

Tone = Literal["good", "doubt", "bad", "none"]
# The test lets one good sample in twenty fail. Twice as many is taken as not closing.
_CLOSES = 0.9
_MOST_TARGETS = 3
_CORRECTED = "Only after correction"
_WHERE = "Where to send a technician?"


@dataclass(frozen=True)
class Answer:
    question: str
    answer: str
    explanation: str
    tone: Tone


def closure_answer(closure: Closure, counts: dict[str, Any], has_network: bool) -> Answer:
    question, unsolved = "Do the balances close?", counts["not_converged"]
    failed = f" {plural(unsolved, 'sample')} had no solution." if unsolved else ""
    if not closure.tested and not counts["tested"]:
        if unsolved:
            return Answer(question, "No solution", f"See the reasons in checks.{failed}", "bad")
        reason = "No reading is checked by another." if has_network else "The spec has no network."
        return Answer(question, "Cannot be tested", reason, "none")
    final = counts["passed"] / counts["tested"] if counts["tested"] else math.nan
    raw = closure.passed / closure.tested if closure.tested else final
    if counts["samples"] == 1:
        text = f"The one sample {'passes' if raw else 'fails'} the test as metered"
        after = f"and {'passes' if final else 'still fails'} it"
    else:
        text, after = f"They close in {percent(raw)} of samples as metered", f"and {percent(final)}"
    if is_known(final) and percent(final) != percent(raw):
        text += f", {after} once the findings are allowed for"
    text += "." if counts["samples"] == 1 else ". Sound meters give about 95 %."
    if counts["samples"] > 1 and closure.tested < _CLOSES * (counts["samples"] - unsolved):
        text += f" Only {percent(closure.tested / counts['samples'])} of samples could be tested."
    if raw >= _CLOSES:
        if unsolved > (1 - _CLOSES) * counts["samples"]:
            return Answer(question, "Only where solved", text + failed, "doubt")
        return Answer(question, "Yes", text + failed, "good")
    if final >= _CLOSES:
        return Answer(question, _CORRECTED, text + failed, "doubt")
    return Answer(question, "Not always" if raw > 0.5 else "No", text + failed, "bad")


def technician_answer(
    faults: list[Finding],
    narrator: Narrator,
    verdicts: dict[str, str],
    stages: set[str],
    closure: Answer,
) -> Answer:
    """Where the balances fail, no finding is no good news."""
    question, tone = _WHERE, closure.tone
    if mistakes := [finding.mistake.cause for finding in faults if finding.mistake]:
        more = f" The findings name {len(mistakes) - 1:,} more." if len(mistakes) > 1 else ""
        text = f"The data contradicts it: {mistakes[0]}.{more}"
        return Answer(question, "First mend the spec", text, "bad")
    lasting = [finding for finding in faults if not finding.is_brief]
    if targets := list(dict.fromkeys(map(narrator.target, lasting))):
        others, rest = targets[1:_MOST_TARGETS], len(targets) - _MOST_TARGETS
        text = f"Then {'; then '.join(others)}." if others else "No other lasting fault was found."
        text += f" The findings name {rest:,} more." if rest > 0 else ""
        first = targets[0].replace("a leak", "The leak") if lasting[0].is_leak else targets[0]
        about = narrator.description(lasting[0]).rstrip(".")
        return Answer(question, first, f"{about}. {text}" if about else text, "bad")
    suspects = [name for name, verdict in verdicts.items() if verdict in ("suspect", FAILS_LOCALLY)]
    if closure.answer == _CORRECTED and not faults:
        tone = "good"  # Losses and errors inside the accuracies explain the readings.
    if tone in ("bad", "doubt") or suspects:
        text = f"Suspect: {joined(suspects, most=4)}. " if suspects else ""
        if "gross_errors" in stages:
            text += "No one fault explains the readings. Check the spec's streams and accuracies."
        elif tone != "none":
            text += "No step of the chain looks for the culprit: add meter_bias and bayes."
        return Answer(
            question, "No lasting fault is named" if faults else "No fault is named", text, "doubt"
        )
    if silent := [name for name, verdict in verdicts.items() if verdict == "missing"]:
        text = "No readings at all: check the tag and the signal. No other fault is named."
        return Answer(question, joined(silent, most=_MOST_TARGETS), text, "doubt")
    text = "No fault lasted for more than a few samples." if faults else "No fault was found."
    if tone == "good" and "gross_errors" not in stages:
        text += " No step of the chain looks for meter errors."
    if unchecked := [*verdicts.values()].count("uncheckable"):
        text += f" No other reading checks {plural(unchecked, 'instrument')}."
    return Answer(question, "Nowhere", text, tone)


def all_ended(tone: Tone) -> Answer:
    """The same question on a live page, where only open findings call for anyone."""
    text = "No finding is open. Those below have ended."
    return Answer(_WHERE, "Nowhere now", text, "doubt" if tone == "bad" else "good")


def stake_answer(faults: list[Finding], unit: str, fluid: str, tone: Tone) -> Answer:
    question = f"How much {fluid} is at stake?"
    counted = [f for f in faults if is_known(f.stake) and not f.is_counted_above]
    unsized = sum(not is_known(finding.stake) for finding in faults)
    if not counted:
        if faults:
            return Answer(question, "Not known", "No finding can be sized as a flow.", "none")
        if tone == "good":
            return Answer(question, "None found", "No leak and no meter error was named.", "good")
        return Answer(question, "Not known", "Only a named fault can be sized.", "none")

    def amount(findings: list[Finding]) -> str:
        return with_unit(number(sum(finding.stake for finding in findings)), unit)

    shares = {
        "lost": [finding for finding in counted if finding.is_leak],
        "metered wrongly": [f for f in counted if not f.may_be_leak],
    }
    sorted_out = {id(finding) for findings in shares.values() for finding in findings}
    shares["lost or metered wrongly"] = [f for f in counted if id(f) not in sorted_out]
    parts = {what: findings for what, findings in shares.items() if findings}
    text = joined([f"{amount(own)} {what}" for what, own in parts.items()])
    text = f"{text}." if len(parts) > 1 else f"All of it {next(iter(parts))}."
    costs: dict[str, float] = {}
    for finding in (priced := [finding for finding in counted if is_known(finding.cost)]):
        costs[finding.currency or ""] = costs.get(finding.currency or "", 0.0) + finding.cost
    if costs:
        worth = joined([with_unit(number(cost), currency) for currency, cost in costs.items()])
        text += (
            f" {'Worth' if len(priced) == len(counted) else 'What has a price is worth'} {worth}."
        )
    text += f" {plural(unsized, 'finding')} cannot be sized." if unsized else ""
    return Answer(
        question, amount(counted), text, "doubt" if all(f.is_brief for f in counted) else "bad"
    )
