"""The sentences of a paper's method that tell of the data. They say only what the data's summary holds."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from xpolfit import _latex
from xpolfit._types import Json
from xpolfit.data import remarks, response_names, targets

# By the form in which the sentences cite them.
_REFERENCES = {
    "Cash 1979": "Cash 1979, ApJ 228, 939",
    "Dinsmore & Romani 2024": "Dinsmore & Romani 2024, ApJ 962, 183",
    "Foreman-Mackey et al. 2013": "Foreman-Mackey et al. 2013, PASP 125, 306",
    "James & Roos 1975": "James & Roos 1975, Comput. Phys. Commun. 10, 343",
    "Marshall 2021": "Marshall 2021, ApJ, Multiband Weighting of X-ray Polarization Data",
    "Morrison & McCammon 1983": "Morrison & McCammon 1983, ApJ 270, 119",
    "Verner et al. 1996": "Verner et al. 1996, ApJ 465, 487",
    "Wilms et al. 2000": "Wilms, Allen & McCray 2000, ApJ 542, 914",
}
# Sentences for options that are on, by their key in a data set's selection.
_OPTIONS = {
    "leakage": "Polarization leakage was modelled (Dinsmore & Romani 2024).",
    "polarized_background": "The background was allowed to be polarized.",
    "gray": "The responses are those for the gray filter.",
    "ephemeris": "Pulse phases were computed from an ephemeris.",
    "frame_angle": "The angle on the sky rests on an inferred convention for the response's frame.",
}
# What a referee would ask of the calibration is in the notes that hold these words.
_CALIBRATION = ("vignetting", "built-in instrument")


def listed(items: Iterable[str]) -> str:
    *first, last = dict.fromkeys(items)
    return f"{', '.join(first)} and {last}" if first else last


def _span(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    return "–".join(dict.fromkeys(format(each, form) for each in (ordered[0], ordered[-1])))


def _region(given: object) -> str:
    radii = re.fullmatch(r"[(\[]?([\d.]+)(?:, ([\d.]+))?[)\]]?", str(given))
    if not radii:
        return f"the region {Path(str(given)).name}"
    return f"an annulus of {radii[1]}–{radii[2]}″" if radii[2] else f"a circle of radius {radii[1]}″"


def _instrument(facts: Json) -> str:
    detector = facts["labels"]["detector"]
    return "IXPE" if re.fullmatch(r"DU[123]", detector) else detector


def _observed(name: str, sets: Sequence[Json]) -> str:
    """I, Q and U, bands of energy and regions share their time, while bins of time and phase add up."""
    times: dict[str, dict[str, float]] = {}
    for each in sets:
        labels, selection = each["labels"], each["selection"]
        in_time = "" if labels.get("bin", "").startswith("energy") else labels.get("bin")
        stretch = repr((labels["observation"], in_time, selection.get("time"), selection.get("phase")))
        times.setdefault(labels["detector"], {})[stretch] = each["exposure"]
    totals = [sum(each.values()) for each in times.values()]
    exposure = (
        f"{_span((t / 1e3 for t in totals), '.1f')} ks" if min(totals) > 1e4 else f"{_span(totals, '.1f')} s"
    )
    kinds = ["Stokes spectra" if each["kind"].startswith("Stokes") else each["kind"] for each in sets]
    facts = [listed(times)] * (name == "IXPE") + [exposure + " each" * (len(times) > 1)]
    # Only these are IXPE's identifiers: a file with none is labelled by its time.
    if numbers := [n for each in sets if re.fullmatch(r"0\d{7}", n := each["labels"]["observation"])]:
        facts.insert(0, f"ObsID {listed(numbers)}")
    band = min(each["band"][0] for each in sets), max(each["band"][1] for each in sets)
    return f"{listed(kinds)} from {name} ({'; '.join(facts)}) in {band[0]:.3g}–{band[1]:.3g} keV"


def _selection(facts: Json) -> Iterable[str]:
    chosen, regional = facts["selection"], "weights" in facts["selection"]
    if "field" in chosen:
        yield f"All events in {_region(chosen['field'])} were used, with their positions."
    elif regional:
        source = _region(chosen["source"]) if "source" in chosen else "the whole file"
        off = f"the background from {_region(chosen['background'])}" if "background" in chosen else ""
        yield f"Source events came from {source}, {f'and {off}' if off else 'with no background'}."
    elif "statistic" in chosen and chosen.get("background"):
        yield "Background spectra were taken into account."
    elif chosen.get("off_time"):
        yield "The background came from other times."
    if regional:
        weighted = chosen["weights"] == "moments"
        yield "Events were weighted by W_MOM." if weighted else "Events were not weighted by track shape."
    if chosen.get("particles") == "reject":
        yield "Particle events were rejected by their tracks."
    if "bin" not in facts["labels"]:
        if "time" in chosen:
            yield "Only selected intervals of time were kept."
        if "phase" in chosen:
            yield "Phases from {:g} to {:g} were kept.".format(*chosen["phase"])
    if chosen.get("systematic"):
        yield f"A systematic error of {100 * chosen['systematic']:g}% was added."
    yield from (text for key, text in _OPTIONS.items() if chosen.get(key))


def data_sentences(summary: Sequence[Json]) -> list[str]:
    by_instrument: dict[str, list[Json]] = {}
    for each in summary:
        by_instrument.setdefault(_instrument(each), []).append(each)
    used = listed(_observed(name, sets) for name, sets in by_instrument.items())
    simulated = "simulated " * any("seed" in each["selection"] for each in summary)
    sentences = [f"{f'For {name} we' if (name := targets(summary)) else 'We'} used {simulated}{used}."]
    for name, sets in by_instrument.items():
        own = dict.fromkeys(text for each in sets for text in _selection(each))
        sentences += [f"{name}: {text}" if len(by_instrument) > 1 else text for text in own]
    if bins := dict.fromkeys(each["labels"]["bin"] for each in summary if "bin" in each["labels"]):
        numbered = re.fullmatch(r"(time|phase|energy)\d+", next(iter(bins)))
        into = f"{len(bins)} bins of {numbered[1]}" if numbered else f"the states {listed(bins)}"
        sentences.append(f"The data were split into {into}.")
    if files := [name for names in response_names(summary).values() for name in names]:
        sentences.append(f"The responses were {listed(files)}.")
    notes = remarks(summary, "notes")
    if any("corrected for the aperture" in text for text in notes):
        sentences.append("They were corrected for the share of the PSF in the aperture.")
    for text in notes:
        if text.startswith(_CALIBRATION):
            sentences.append(f"{text[0].upper()}{text[1:].partition(' (give')[0]}.")
    return sentences


def finished(sentences: Sequence[str], latex: bool) -> str:
    """The paragraph, and after it the works that it cites."""
    text = " ".join(sentences)
    bare = text.replace("(", "").replace(")", "")
    works = [
        "xpolfit (see its CITATION.cff)",
        *(full for short, full in _REFERENCES.items() if short in bare),
    ]
    paragraphs = text, f"To cite: {'; '.join(works)}."
    return "\n\n".join(map(_latex.escaped if latex else str, paragraphs)) + "\n"
