"""A graph in the terminal: its strongest links or one variable's answer, then the warnings and the notes."""

from permsvar.core.words import counted, listing
from permsvar.graph.model import Model
from permsvar.report.cautions import Caution, cautions
from permsvar.report.empty import describe_search, searched
from permsvar.report.findings import Finding, describe, end_names
from permsvar.report.notes import sort_notes
from permsvar.report.pairs import Truth, compare, standing_name, strongest_pairs
from permsvar.report.shares import Shares
from permsvar.report.wording import signed

SHOWN_LINKS = 10
#: A warning names this many of its pairs.
SHOWN_CASES = 3
IN_TRUTH = {"hit": "yes", "reversed": "reversed", "false": "no"}


def printable(text: str) -> str:
    """Spell out control characters, so that a column name cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def answer_lines(model: Model, truth: Truth | None = None, target: str | None = None) -> list[str]:
    """Return the strongest links, or what drives `target`, or why the graph is empty."""
    if not model.view.selected.any():
        search = describe_search(model)
        lines = [search.searched, search.nearest, "", "What to try:", *_items(search.next_steps)]
    elif target is not None:
        lines = _answer(model, model.view.index(target))
    else:
        pairs = strongest_pairs(model, compare(model, truth), SHOWN_LINKS)
        rows = _table(model, [describe(model, pair) for pair in pairs])
        lines = [f"The strongest links, with weights in {model.scale.label}:", "", *rows]
    return [printable(line) for line in lines]


def doubt_lines(model: Model, target: str | None = None) -> list[str]:
    """Return the warnings on the links, or on those of `target`, and the notes that bear on the answer."""
    variable = None if target is None else model.view.index(target)
    warnings = [_warning(caution, variable) for caution in cautions(model, strongest_pairs(model))]
    notes, routine = sort_notes(model.notes)
    lines = []
    if any(warnings):
        lines += ["", "Warnings:", *_items(warnings)]
    if notes:
        lines += ["", "Notes:", *_items(notes)]
    if routine:
        lines += ["", f"The report has every check, and {counted(len(routine), 'more note')}."]
    return [printable(line) for line in lines]


def _items(sentences: list[str]) -> list[str]:
    return [f"  - {sentence}" for sentence in sentences if sentence]


def _table(model: Model, findings: list[Finding]) -> list[str]:
    has_truth = findings[0].pair.verdict is not None
    rows = [["cause", "", "effect", "delay", "weight", standing_name(model), "in truth" * has_truth]]
    for finding in findings:
        cause, effect = map(printable, end_names(model, finding.edge))
        sureness = finding.sureness.removeprefix(f"{standing_name(model)} ")
        verdict = IN_TRUTH.get(finding.pair.verdict or "", "")
        rows.append([cause, finding.verb, effect, finding.delay, signed(finding.edge.weight), sureness, verdict])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _answer(model: Model, target: int) -> list[str]:
    names = model.view.names
    findings = [describe(model, pair) for pair in strongest_pairs(model, around=target)]
    causes = [each for each in findings if each.pair.effect == target and each.pair.directed]
    effects = [each for each in findings if each.pair.cause == target and each.pair.directed]
    open_ended = [each for each in findings if not each.pair.directed]
    shares = Shares.of(model)

    if causes:
        lines = [f"{names[target]} is driven by {listing((names[each.pair.cause] for each in causes), SHOWN_LINKS)}."]
    elif open_ended:
        lines = [f"No variable is known to drive {names[target]}, but it has links whose direction is open."]
    else:
        lines = [f"No variable was found to drive {names[target]}. {searched(model)}"]
    for finding in causes[:SHOWN_LINKS] + open_ended[:SHOWN_LINKS]:
        pair = finding.pair
        claim = f"{names[pair.cause]} {finding.verb} {names[pair.effect]} {finding.when} ({finding.sureness})"
        share = shares.of_link(pair) if shares else ""
        lines.append(f"  - {claim}: {finding.size}{share}. {finding.remarks}".rstrip())
    if shares and causes:
        lines.append(shares.sources(target))
    if effects:
        driven = (f"{names[each.pair.effect]} ({each.sureness})" for each in effects)
        lines.append(f"It drives {listing(driven, SHOWN_LINKS)}.")
    return lines


def _warning(caution: Caution, variable: int | None) -> str:
    """Return one line, or nothing if none of the caution's pairs holds the variable."""
    if not caution.cases:
        return f"{caution.title}. {caution.text}"
    cases = [case for case in caution.cases if variable in (None, case.cause, case.effect)]
    if not cases:
        return ""
    return f"{caution.title}: {listing((case.text for case in cases), SHOWN_CASES)}. {caution.text} {cases[0].cure}"
