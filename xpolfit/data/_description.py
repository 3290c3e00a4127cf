"""The data's part of a report, with what the detectors repeat said once."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from os.path import commonprefix
from pathlib import Path
from typing import TypeVar

from xpolfit._axes import axes_of_summary
from xpolfit._findings import Finding, saved_findings
from xpolfit._report import Block, Rows
from xpolfit._types import Json

_NUMBER = r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w|\.\w)"
_FILE = r"(\S+\.(?:fits|arf|mrf|rmf|pha)(?:\.gz)?\b)"
_VARIABLE = re.compile(f"{_FILE}|{_NUMBER}")
_PREFIXED = re.compile(r"(\w+(?:, \w+)*): (.*)")
Said = TypeVar("Said", bound=Hashable)


@dataclass(frozen=True)
class _DetectorRemark:
    """A text, and the detectors that it applies to. There are none if it applies to all."""

    detectors: tuple[str, ...]
    text: str

    def __str__(self) -> str:
        if not self.detectors:
            return self.text
        return f"{', '.join(self.detectors)}: {self.text}"


def targets(summary: Sequence[Json]) -> str:
    """The names of the targets of some data sets, from their summaries."""
    return ", ".join(dict.fromkeys(facts["target"] for facts in summary if facts["target"]))


def _detector(facts: Json) -> str:
    return axes_of_summary(facts)["detector"].label


def _detectors_that_say(
    summary: Sequence[Json], said_by: Callable[[Json], Iterable[Said]]
) -> dict[Said, tuple[str, ...]]:
    """For each note or finding, the detectors that have it, or none if all of them do."""
    holders: dict[Said, list[str]] = defaultdict(list)
    everyone = set()
    for facts in summary:
        detector = _detector(facts)
        everyone.add(detector)
        for said in said_by(facts):
            if detector not in holders[said]:
                holders[said].append(detector)
    return {said: () if set(names) == everyone else tuple(names) for said, names in holders.items()}


def _remarks(summary: Sequence[Json], key: str) -> list[_DetectorRemark]:
    holders = _detectors_that_say(summary, lambda facts: facts[key])
    return [_DetectorRemark(detectors, text) for text, detectors in holders.items()]


def remarks(summary: Sequence[Json], key: str) -> list[str]:
    """The "notes" or "warnings", each once, with the detectors it applies to unless that is all of them."""
    return [str(remark) for remark in _remarks(summary, key)]


def findings_of(summary: Sequence[Json]) -> list[Finding]:
    """The findings of some data sets, each once. A message begins with its detectors, unless all have it."""
    return [
        replace(finding, message=str(_DetectorRemark(detectors, finding.message)))
        for finding, detectors in _detectors_that_say(summary, saved_findings).items()
    ]


def _braced(names: Sequence[str]) -> str:
    """Several file names as a shell would write them: det{1,2,3}.arf."""
    start = commonprefix(list(names))
    rests = [name[len(start) :] for name in names]
    end = commonprefix([rest[::-1] for rest in rests])[::-1]
    middles = ",".join(rest.removesuffix(end) for rest in rests)
    return f"{start}{{{middles}}}{end}"


def _in_turn(texts: Sequence[str]) -> str:
    """One text that gives in turn the numbers and file names in which several texts differ."""
    variables = [_VARIABLE.finditer(text) for text in texts]

    def joined(match: re.Match[str]) -> str:
        values = [next(of_text)[0] for of_text in variables]
        if len(set(values)) == 1:
            return values[0]
        is_file = match[1] is not None
        return _braced(values) if is_file else " | ".join(values)

    return _VARIABLE.sub(joined, texts[0])


def _lines_of_alike(alike: Sequence[_DetectorRemark]) -> list[str]:
    """Remarks that differ only in numbers and file names make one line, if no detector has two of them."""
    if not alike[0].detectors:
        return [alike[0].text]
    said = []
    for remark in alike:
        said += [(detector, remark.text) for detector in remark.detectors]
    said.sort()
    detectors = [detector for detector, _ in said]
    texts = [text for _, text in said]
    if len(set(texts)) > 1 and len(set(detectors)) == len(detectors):
        return [f"{' | '.join(detectors)}: {_in_turn(texts)}"]
    holders = defaultdict(list)
    for detector, text in said:
        holders[text].append(detector)
    return [str(_DetectorRemark(tuple(names), text)) for text, names in holders.items()]


def _merged_lines(records: Iterable[_DetectorRemark]) -> list[str]:
    by_wording = defaultdict(list)
    for remark in records:
        wording = _VARIABLE.sub("\0", remark.text) if remark.detectors else remark.text
        by_wording[bool(remark.detectors), wording].append(remark)
    lines = []
    for alike in by_wording.values():
        lines += _lines_of_alike(alike)
    return lines


def merged_remarks(summary: Sequence[Json], key: str) -> list[str]:
    """The "notes" or "warnings" to print, with one line for those in which only numbers differ."""
    return _merged_lines(_remarks(summary, key))


def merged(lines: Sequence[str]) -> list[str]:
    """The same as `merged_remarks` for a result's warnings, whose detectors are part of their text."""
    records = []
    for line in lines:
        prefixed = _PREFIXED.fullmatch(line)
        if prefixed:
            records.append(_DetectorRemark(tuple(prefixed[1].split(", ")), prefixed[2]))
        else:
            records.append(_DetectorRemark((), line))
    return _merged_lines(records)


def response_names(summary: Sequence[Json]) -> dict[str, list[str]]:
    """The response files of each detector, or of all that have the same. Names stay whole, for searching."""
    names: dict[str, dict[str, None]] = defaultdict(dict)
    for facts in summary:
        for path in facts["responses"]:
            names[_detector(facts)][Path(path).name] = None
    alike = defaultdict(list)
    for detector, files in names.items():
        alike[tuple(files)].append(detector)
    return {", ".join(detectors): list(files) for files, detectors in alike.items()}


def _counts_text(counts: float | None) -> str:
    if counts is None:
        return "-"
    # A spectrum of rates with a nominal exposure of 1 s may hold a fraction of a count.
    return f"{counts:.2g}" if abs(counts) < 1 else f"{counts:.0f}"


def _dataset_row(facts: Json) -> list[str]:
    low, high = facts["band"]
    return [
        Path(facts["file"]).name,
        facts["group"],
        facts["kind"],
        f"{facts['exposure']:.1f}",
        f"{low:.4g}–{high:.4g}",
        _counts_text(facts["counts"]),
        _counts_text(facts["background_counts"]),
    ]


def describe(summary: Sequence[Json]) -> list[Block]:
    """The blocks of a report that give the target, the data sets, their responses and their notes."""
    target = targets(summary)
    datasets = [_dataset_row(facts) for facts in summary]
    responses = [[detectors, "  ".join(files)] for detectors, files in response_names(summary).items()]
    return [
        f"Target: {target}" if target else "",
        Rows(["Data", "Group", "Kind", "Exposure (s)", "keV", "Counts", "Off counts"], datasets),
        Rows(["Group", "Responses"], responses),
        "\n".join(f"Note: {text}" for text in merged_remarks(summary, "notes")),
    ]
