"""`mdp`: the counts and the minimum detectable polarization of a planned observation."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._options import chosen_options
from xpolfit._report import FORMAT, Block, Printable, Rows, plain
from xpolfit._types import Band, Number, Numbers
from xpolfit._units import choice, interval, positive, probability
from xpolfit.data import IXPE_BAND, AngleExposure, Data
from xpolfit.estimation import mdp as least_detectable
from xpolfit.likelihood import round_variance
from xpolfit.models import Model, View, as_model
from xpolfit.simulation._angle_counts import Sensitivity, sensitivity
from xpolfit.simulation._expectation import Expectation, background_counts
from xpolfit.simulation._instrument import Instrument


@dataclass(frozen=True, repr=False)
class Plan(Printable):
    """Expected counts and sensitivity of all detectors together, in `exposure` seconds.

    `counts` and `background_counts` are those of the `instrument` in the band `energy` (keV), and the MDPs
    are fractions at the level `confidence`.

    `mdp` is what the full fit reaches, from the RMS modulation factor `mu`. `mdp_mean` comes from the
    count-weighted mean, as in most proposal tools. With weights, the counts are effective counts.
    """

    exposure: float
    energy: tuple[float, float]
    counts: float
    background_counts: float
    mu: float
    mdp: float
    mdp_mean: float
    confidence: float
    instrument: str

    def exposure_for(self, mdp: float) -> float:
        """The seconds needed to reach this MDP (a fraction): the MDP falls as 1/√exposure."""
        return self.exposure * (self.mdp / probability(mdp, "the wanted MDP")) ** 2

    def to_dict(self) -> dict[str, Any]:
        """The fields, as plain data that JSON can hold."""
        return plain({"format": FORMAT, "kind": "mdp", **asdict(self)})

    def _blocks(self) -> list[Block]:
        name = f"MDP{100 * self.confidence:g}"
        header = ["keV", "Exposure (s)", "Counts", "Background", "μ (RMS)", name, f"{name} (mean μ)"]
        row = ["{:g}–{:g}".format(*self.energy), f"{self.exposure:.6g}", f"{self.counts:.0f}"]
        row += [f"{self.background_counts:.0f}", f"{self.mu:.3f}", f"{self.mdp:.2%}", f"{self.mdp_mean:.2%}"]
        return [self.instrument, Rows(header, [row])]


def mdp(
    model: Model | str,
    exposure: Number | None = None,
    *,
    wanted: float | None = None,
    instrument: Instrument | Data | None = None,
    energy: Band = IXPE_BAND,
    confidence: float = 0.99,
    background_rate: Number = 0.0,
    radius: Number | None = None,
    weights: str = "none",
    angle_exposure: Numbers | None = None,
) -> Plan:
    """Plan an observation of `exposure` seconds, or one long enough to reach the MDP `wanted` (a fraction).

    MDP = √(−2 ln(1 − C)) √(2 / Σ μ²S²/(S + B)), over channels with source counts S, background counts B
    and the modulation factor μ folded through the response.

    instrument: by default the built-in one. Counts by angle serve as one, with their own band and
        background; their MDP comes from the Fisher information.
    background_rate: counts/s/arcmin² in 2–8 keV in each detector; it needs the `radius` of the source
        region in arcsec, which also sets the share of the PSF.
    angle_exposure: as in `load`. Uneven exposure raises the MDP.
    """
    if (exposure is None) == (wanted is None):
        raise InputError("mdp: give either an exposure or the wanted MDP")
    if isinstance(instrument, Data):
        chosen = chosen_options(mdp, locals())
        unused = [name for name in chosen if name not in ("instrument", "wanted", "energy", "confidence")]
        instrument = instrument.select(energy=energy if "energy" in chosen else None)
        per_second, facts = sensitivity(model, instrument, confidence, unused), instrument.summary
        own = min(each["band"][0] for each in facts), max(each["band"][1] for each in facts)
        names = ", ".join(dict.fromkeys(each["group"] for each in facts))
        return _plan(per_second, exposure, wanted, own, confidence, f"Instrument: {names}; counts by angle")
    instrument, band = instrument or Instrument(), interval(energy, "keV", "energy")
    if background_rate and radius is None:
        raise InputError("mdp: a background rate needs the radius of the source region")
    radius = None if radius is None else positive(radius, "arcsec", "radius")
    scheme = "NEFF" if choice(weights, ("none", "moments"), "weights") == "moments" else "UNWEIGHTED"
    expectation, parts, cautions = Expectation(as_model(model), instrument), [], []
    if radius is not None and expectation.on_the_sky:
        raise InputError(
            "mdp: a radius takes the source for a point; for sky components, simulate and fit a field"
        )
    for index, origin in enumerate(instrument._origins):
        response, found = instrument._response(origin, scheme)
        cautions += [f"WARNING: {text}" for text in found]
        rates = expectation.counts(index, response, 1.0, View(fraction=1))
        share, area, source = 1.0, 0.0, rates.intensity[0]
        if radius is not None:
            if (psf := instrument._optics("psf", origin)) is None:
                raise InputError(f"mdp: the calibration has no PSF for {origin.detector}")
            share, area = float(psf.encircled(np.array(radius))), math.pi * (radius / 60) ** 2
        if scheme == "NEFF":
            # Effective counts for the background too, taking its weights to be like the source's.
            unweighted = expectation.counts(index, instrument._response(origin, "UNWEIGHTED")[0], 1.0)
            area = area * source / (unweighted.intensity[0] + 1e-280)
        columns = (
            rates.linear[0].real / (source + 1e-280),
            share * source,
            area * background_counts(background_rate, response, 1.0),
        )
        parts.append(np.array(columns)[:, response.inside(band)])
    mu, source, diffuse = np.hstack(parts)
    if not source.sum() > 0:
        raise InputError(f"mdp: the model gives no counts in {band[0]:g}–{band[1]:g} keV")
    best = least_detectable(mu, source, background=diffuse, confidence=confidence)
    mean = least_detectable(mu, source, background=diffuse, confidence=confidence, average="mean")
    rms = math.sqrt(mu**2 @ source / source.sum())
    noise = (
        1.0 if angle_exposure is None else round_variance(AngleExposure.of(angle_exposure).noise, confidence)
    )
    per_second = Sensitivity(
        float(source.sum()), float(diffuse.sum()), rms, best * math.sqrt(noise), mean * math.sqrt(noise)
    )
    return _plan(
        per_second, exposure, wanted, band, confidence, "\n".join([repr(instrument)[1:-1], *cautions])
    )


def _plan(
    rates: Sensitivity,
    exposure: Number | None,
    wanted: float | None,
    band: tuple[float, float],
    confidence: float,
    instrument: str,
) -> Plan:
    if exposure is None:
        time = (rates.mdp / probability(wanted, "the wanted MDP")) ** 2
    else:
        time = positive(exposure, "s", "exposure")
    counts, root = (time * rates.counts, time * rates.background_counts), math.sqrt(time)
    return Plan(
        time, band, *counts, rates.mu, rates.mdp / root, rates.mdp_mean / root, confidence, instrument
    )
