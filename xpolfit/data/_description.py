"""The data's part of a report, with what the detectors repeat said once."""

import re
from collections.abc import Sequence
from os.path import commonprefix
from pathlib import Path

from xpolfit._report import Block, Rows
from xpolfit._types import Json

_NUMBER = r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w|\.\w)"
_FILE = r"(\S+\.(?:fits|arf|mrf|rmf|pha)(?:\.gz)?\b)"
_VARIABLE = re.compile(f"{_FILE}|{_NUMBER}")


def targets(summary: Sequence[Json]) -> str:
    return ", ".join(dict.fromkeys(each["target"] for each in summary if each["target"]))


def remarks(summary: Sequence[Json], key: str) -> list[str]:
    """The notes or warnings, each once, with the detectors it applies to unless that is all of them."""
    holders: dict[str, dict[str, None]] = {}
    for facts in summary:
        for text in facts[key]:
            holders.setdefault(text, {})[facts["labels"]["detector"]] = None
    everyone = {facts["labels"]["detector"] for facts in summary}
    return [text if set(who) == everyone else f"{', '.join(who)}: {text}" for text, who in holders.items()]


def _braced(names: Sequence[str]) -> str:
    """As a shell would write them: det{1,2,3}.arf."""
    start = commonprefix(list(names))
    rests = [name[len(start) :] for name in names]
    end = commonprefix([rest[::-1] for rest in rests])[::-1]
    return f"{start}{{{','.join(rest[: len(rest) - len(end)] for rest in rests)}}}{end}"


def _in_turn(texts: Sequence[str]) -> str:
    """Texts that differ only in numbers and file names, as one that gives these in turn."""
    columns = zip(*([match[0] for match in _VARIABLE.finditer(text)] for text in texts), strict=True)

    def joined(match: re.Match[str]) -> str:
        values = next(columns)
        return values[0] if len(set(values)) == 1 else _braced(values) if match[1] else " | ".join(values)

    return _VARIABLE.sub(joined, texts[0])


def merged(lines: Sequence[str]) -> list[str]:
    """Lines from `remarks`, with one for those in which only the detectors' numbers differ."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for line in lines:
        parts = re.fullmatch(r"(\w+(?:, \w+)*): (.*)", line)
        holders, text = (parts[1].split(", "), parts[2]) if parts else ([""], line)
        alike.setdefault(_VARIABLE.sub("\0", text) if parts else f"\1{line}", []).extend(
            (holder, text) for holder in holders
        )
    found = []
    for members in alike.values():
        holders, texts = map(list, zip(*sorted(members), strict=True))
        if len(set(texts)) > 1 and len(set(holders)) == len(holders):
            found.append(f"{' | '.join(holders)}: {_in_turn(texts)}")
            continue
        for text in dict.fromkeys(own for _, own in members):
            who = ", ".join(holder for holder, own in members if own == text and holder)
            found.append(f"{who}: {text}" if who else text)
    return found


def response_names(summary: Sequence[Json]) -> dict[str, list[str]]:
    """By detector, or by all that have the same files. Names stay whole, so that they can be searched for."""
    names: dict[str, dict[str, None]] = {}
    for each in summary:
        for path in each["responses"]:
            names.setdefault(each["labels"]["detector"], {})[Path(path).name] = None
    alike: dict[tuple[str, ...], list[str]] = {}
    for detector, files in names.items():
        alike.setdefault(tuple(files), []).append(detector)
    return {", ".join(detectors): list(files) for files, detectors in alike.items()}


def describe(summary: Sequence[Json]) -> list[Block]:
    """The target, the data sets, their responses and their notes."""

    def count(value: float | None) -> str:
        # A spectrum of rates with a nominal exposure of 1 s may hold a fraction of a count.
        return "-" if value is None else f"{value:.2g}" if abs(value) < 1 else f"{value:.0f}"

    rows = [
        [Path(each["file"]).name, each["group"], each["kind"], f"{each['exposure']:.1f}"]
        + ["{:.4g}–{:.4g}".format(*each["band"]), count(each["counts"]), count(each["background_counts"])]
        for each in summary
    ]
    return [
        f"Target: {target}" if (target := targets(summary)) else "",
        Rows(["Data", "Group", "Kind", "Exposure (s)", "keV", "Counts", "Off counts"], rows),
        Rows(
            ["Group", "Responses"],
            [[who, "  ".join(files)] for who, files in response_names(summary).items()],
        ),
        "\n".join(f"Note: {text}" for text in merged(remarks(summary, "notes"))),
    ]
