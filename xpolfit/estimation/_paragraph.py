"""The sentences of a paper's method that tell of the data. They say only what the data's summary holds."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from xpolfit import _latex
from xpolfit._axes import BIN_AXES, Axis, axes_of_summary, bin_label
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
    "offset": "Offsets between the images of the event lists were measured on a compact source and removed.",
    "polarized_background": "The background was allowed to be polarized.",
    "background_gradient": "The background was allowed a linear gradient across the field.",
    "flares": "Times at which the background flared were left out.",
    "gray": "The responses are those for the gray filter.",
    "barycentre": "Arrival times were corrected to the barycentre of the solar system.",
    "ephemeris": "Pulse phases were computed from an ephemeris.",
    "frame_angle": "The angle on the sky rests on an inferred convention for the response's frame.",
}
# What a referee would ask of the calibration is in the notes that hold these words.
_CALIBRATION = ("vignetting", "built-in instrument")
_LEAST_FOR_KILOSECONDS = 1e4  # s


def listed(items: Iterable[str]) -> str:
    """The distinct items as "a, b and c"."""
    distinct = list(dict.fromkeys(items))
    if len(distinct) == 1:
        return distinct[0]
    return f"{', '.join(distinct[:-1])} and {distinct[-1]}"


def _span(values: Sequence[float]) -> str:
    """The range of the values to one decimal, or one number if its ends agree."""
    least = f"{min(values):.1f}"
    most = f"{max(values):.1f}"
    return least if least == most else f"{least}–{most}"


def _region(given: object) -> str:
    """The words for a region that was given as a radius, two radii or a file."""
    radii = re.fullmatch(r"[(\[]?(?P<first>[\d.]+)(?:, (?P<second>[\d.]+))?[)\]]?", str(given))
    if not radii:
        return f"the region {Path(str(given)).name}"
    if radii["second"]:
        return f"an annulus of {radii['first']}–{radii['second']}″"
    return f"a circle of radius {radii['first']}″"


def _label(facts: Json, axis: Axis) -> str:
    return axes_of_summary(facts)[axis].label


def _instrument(facts: Json) -> str:
    detector = _label(facts, "detector")
    return "IXPE" if re.fullmatch(r"DU[123]", detector) else detector


def _exposures(sets: Sequence[Json]) -> dict[str, float]:
    """The seconds of each detector.

    I, Q and U, bands of energy and regions share their time, while bins of time and phase add up.
    """
    by_detector: dict[str, dict[str, float]] = {}
    for facts in sets:
        axes = axes_of_summary(facts)
        selection = facts["selection"]
        when = [axes.get("observation"), axes.get("time"), axes.get("phase")]
        when += [selection.get("time"), selection.get("phase")]
        by_detector.setdefault(axes["detector"].label, {})[repr(when)] = facts["exposure"]
    return {detector: sum(seconds.values()) for detector, seconds in by_detector.items()}


def _exposure_words(seconds: Sequence[float]) -> str:
    """The words for the exposures of one or more detectors."""
    if min(seconds) > _LEAST_FOR_KILOSECONDS:
        words = f"{_span([exposure / 1e3 for exposure in seconds])} ks"
    else:
        words = f"{_span(seconds)} s"
    return f"{words} each" if len(seconds) > 1 else words


def _observed(instrument: str, sets: Sequence[Json]) -> str:
    """The words for what one instrument gave: kinds of data, observations, exposure and band."""
    details = []
    # Only these are IXPE's identifiers: a file with none is labelled by its time.
    observations = [_label(facts, "observation") for facts in sets]
    identifiers = [name for name in observations if re.fullmatch(r"0\d{7}", name)]
    if identifiers:
        details.append(f"ObsID {listed(identifiers)}")
    exposures = _exposures(sets)
    if instrument == "IXPE":
        details.append(listed(exposures))
    details.append(_exposure_words(list(exposures.values())))

    kinds = ["Stokes spectra" if facts["kind"].startswith("Stokes") else facts["kind"] for facts in sets]
    low = min(facts["band"][0] for facts in sets)
    high = max(facts["band"][1] for facts in sets)
    return f"{listed(kinds)} from {instrument} ({'; '.join(details)}) in {low:.3g}–{high:.3g} keV"


def _region_sentences(selection: Json) -> Iterator[str]:
    """Where the source and the background came from, and how events were weighted."""
    from_events = "weights" in selection
    if "field" in selection:
        yield f"All events in {_region(selection['field'])} were used, with their positions."
    elif from_events:
        source = _region(selection["source"]) if "source" in selection else "the whole file"
        background = "with no background"
        if "background" in selection:
            background = f"and the background from {_region(selection['background'])}"
        if "blank_sky" in selection:
            background = "and the background from the same pixels in an observation of blank sky"
        yield f"Source events came from {source}, {background}."
    elif "statistic" in selection and selection.get("background"):
        yield "Background spectra were taken into account."
    elif selection.get("off_time"):
        yield "The background came from other times."
    if from_events:
        weighted = selection["weights"] == "moments"
        yield "Events were weighted by W_MOM." if weighted else "Events were not weighted by track shape."


def _selection_sentences(facts: Json) -> Iterator[str]:
    """How one data set was selected."""
    selection = facts["selection"]
    yield from _region_sentences(selection)
    if selection.get("particles") == "reject":
        yield "Particle events were rejected by their tracks."
    if selection.get("particles") == "weight":
        yield "In fits, particles were a background of their own, told from X-rays by each event's score."
    if not bin_label(axes_of_summary(facts)):
        if "time" in selection:
            yield "Only selected intervals of time were kept."
        if "phase" in selection:
            yield "Phases from {:g} to {:g} were kept.".format(*selection["phase"])
    if "sun" in selection and "time" in axes_of_summary(facts) and _label(facts, "time") == selection["sun"]:
        yield "Sunlight and eclipse were separate states, and any background had a solar part in sunlight."
    elif "sun" in selection:
        yield f"Only times in {'sunlight' if selection['sun'] == 'sunlit' else 'eclipse'} were kept."
    if selection.get("systematic"):
        yield f"A systematic error of {100 * selection['systematic']:g}% was added."
    if selection.get("psf") == "sky":
        yield "The PSF was the mean radial profile measured on the sky (Dinsmore & Romani 2024)."
    for option, sentence in _OPTIONS.items():
        if selection.get(option):
            yield sentence


def _split_sentences(summary: Sequence[Json]) -> Iterator[str]:
    """How the data were split, if they were."""
    places = [axes_of_summary(facts) for facts in summary]
    splits = []
    for axis in BIN_AXES:
        labels = dict.fromkeys(axes[axis].label for axes in places if axis in axes)
        if not labels:
            continue
        # A user's own names are worth listing, and the numbers that `split` gives are not.
        if all(re.fullmatch(rf"{axis}\d+", label) for label in labels):
            splits.append(f"{len(labels)} bins of {axis}")
        else:
            splits.append(f"the states {listed(labels)}")
    if splits:
        yield f"The data were split into {', and each of these into '.join(splits)}."


def _calibration_sentences(summary: Sequence[Json]) -> Iterator[str]:
    """Which responses were used, and what they were corrected for."""
    files = []
    for names in response_names(summary).values():
        files += names
    if files:
        yield f"The responses were {listed(files)}."
    notes = remarks(summary, "notes")
    if any("corrected for the aperture" in note for note in notes):
        yield "They were corrected for the share of the PSF in the aperture."
    for note in notes:
        if note.startswith(_CALIBRATION):
            without_advice = note.partition(" (give")[0]
            yield f"{without_advice[0].upper()}{without_advice[1:]}."


def data_sentences(summary: Sequence[Json]) -> list[str]:
    """The sentences on the data, their selection and their calibration."""
    by_instrument: dict[str, list[Json]] = {}
    for facts in summary:
        by_instrument.setdefault(_instrument(facts), []).append(facts)
    used = listed(_observed(instrument, sets) for instrument, sets in by_instrument.items())
    if any("seed" in facts["selection"] for facts in summary):
        used = f"simulated {used}"
    target = targets(summary)
    sentences = [f"For {target} we used {used}." if target else f"We used {used}."]
    for instrument, sets in by_instrument.items():
        prefix = f"{instrument}: " if len(by_instrument) > 1 else ""
        selections: list[str] = []
        for facts in sets:
            selections += _selection_sentences(facts)
        sentences += [prefix + sentence for sentence in dict.fromkeys(selections)]
    sentences += _split_sentences(summary)
    sentences += _calibration_sentences(summary)
    return sentences


def finished(sentences: Sequence[str], latex: bool) -> str:
    """The paragraph, and after it the works that it cites."""
    text = " ".join(sentences)
    without_brackets = text.replace("(", "").replace(")", "")
    works = ["xpolfit (see its CITATION.cff)"]
    works += [full for short, full in _REFERENCES.items() if short in without_brackets]
    paragraphs = [text, f"To cite: {'; '.join(works)}."]
    if latex:
        paragraphs = [_latex.escaped(paragraph) for paragraph in paragraphs]
    return "\n\n".join(paragraphs) + "\n"
