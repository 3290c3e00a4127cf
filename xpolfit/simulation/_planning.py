"""`mdp`: the counts and the minimum detectable polarization of a planned observation."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from xpolfit._errors import InputError
from xpolfit._options import chosen_options
from xpolfit._report import FORMAT, Block, Printable, Rows, plain
from xpolfit._types import Array, Band, Number, Numbers
from xpolfit._units import choice, interval, positive, probability
from xpolfit.data import IXPE_BAND, AngleExposure, Data
from xpolfit.estimation import mdp as least_detectable
from xpolfit.formats import Origin
from xpolfit.instrument import OpticsOptions, Paths
from xpolfit.likelihood import round_variance
from xpolfit.models import Model, View, as_model
from xpolfit.simulation._angle_counts import Sensitivity, sensitivity
from xpolfit.simulation._expectation import NO_COUNTS, Expectation, background_counts
from xpolfit.simulation._instrument import IXPE_DETECTORS, NO_FILE, Instrument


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
        low, high = self.energy
        cells = {
            "keV": f"{low:g}–{high:g}",
            "Exposure (s)": f"{self.exposure:.6g}",
            "Counts": f"{self.counts:.0f}",
            "Background": f"{self.background_counts:.0f}",
            "μ (RMS)": f"{self.mu:.3f}",
            name: f"{self.mdp:.2%}",
            f"{name} (mean μ)": f"{self.mdp_mean:.2%}",
        }
        return [self.instrument, Rows(list(cells), [list(cells.values())])]


class _ChannelRates(NamedTuple):
    """The modulation factor, and the counts/s of source and background, in every detector's channels."""

    mu: Array
    source: Array
    background: Array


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
    psf: Paths | None = None,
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
    psf: "sky", "calibration" or images, as in `load`. By default IXPE's own responses take the sky's, which
        flight data will have, and the built-in instrument its own.
    angle_exposure: as in `load`. Uneven exposure raises the MDP.
    """
    if (exposure is None) == (wanted is None):
        raise InputError("mdp: give either an exposure or the wanted MDP")
    if isinstance(instrument, Data):
        options = {
            "wanted": wanted,
            "instrument": instrument,
            "energy": energy,
            "confidence": confidence,
            "background_rate": background_rate,
            "radius": radius,
            "psf": psf,
            "weights": weights,
            "angle_exposure": angle_exposure,
        }
        chosen = chosen_options(mdp, options)
        unused = [name for name in chosen if name not in ("instrument", "wanted", "energy", "confidence")]
        selected = instrument.select(energy=energy if "energy" in chosen else None)
        per_second = sensitivity(model, selected, confidence, unused)
        bands = [summary["band"] for summary in selected.summary]
        band = (min(low for low, _ in bands), max(high for _, high in bands))
        names = ", ".join(dict.fromkeys(summary["group"] for summary in selected.summary))
        return _plan(per_second, exposure, wanted, band, confidence, f"Instrument: {names}; counts by angle")

    instrument = instrument or Instrument()
    band = interval(energy, "keV", "energy")
    if background_rate and radius is None:
        raise InputError("mdp: a background rate needs the radius of the source region")
    if psf is not None and radius is None:
        raise InputError("mdp: a psf needs the radius of the source region")
    arcsec = None if radius is None else positive(radius, "arcsec", "radius")
    weighting = "NEFF" if choice(weights, ("none", "moments"), "weights") == "moments" else "UNWEIGHTED"
    rates = _channel_rates(as_model(model), instrument, weighting, band, background_rate, arcsec, psf)
    per_second = _event_sensitivity(rates, confidence, angle_exposure)
    lines = [instrument._description]
    lines += [f"WARNING: {finding}" for finding in instrument._findings(weighting)]
    return _plan(per_second, exposure, wanted, band, confidence, "\n".join(lines))


def _encircled(instrument: Instrument, origin: Origin, psf: Paths | None, radius: float) -> float:
    """The share of a point's events that one detector has within `radius` arcsec."""
    is_flight = not origin.builtin and origin.detector in IXPE_DETECTORS
    if psf is None and is_flight:
        psf = "sky"
    chosen = OpticsOptions(psf, leakage=is_flight).in_radius(instrument._calibration, NO_FILE, origin)
    if chosen is None:
        raise InputError(f"mdp: the calibration has no PSF for {origin.detector}")
    return float(chosen.profile.encircled(np.array(radius)))


def _channel_rates(
    model: Model,
    instrument: Instrument,
    weighting: str,
    band: tuple[float, float],
    background_rate: Number,
    radius: float | None,
    psf: Paths | None,
) -> _ChannelRates:
    """The rates in a band, within `radius` arcsec, or else for the whole PSF with no background."""
    expectation = Expectation(model, instrument)
    if radius is not None and expectation.on_the_sky:
        raise InputError(
            "mdp: a radius takes the source for a point; for sky components, simulate and fit a field"
        )
    mu = []
    source = []
    background = []
    for index, origin in enumerate(instrument._origins):
        response = instrument._response(origin, weighting)
        fully_polarized = expectation.counts(index, response, 1.0, View(fraction=1))
        whole_psf = fully_polarized.intensity[0]
        psf_share = 1.0
        area: Array | float = 0.0  # arcmin²
        if radius is not None:
            psf_share = _encircled(instrument, origin, psf, radius)
            area = math.pi * (radius / 60) ** 2
        if weighting == "NEFF":
            # Effective counts for the background too, taking its weights to be like the source's.
            unweighted = expectation.counts(index, instrument._response(origin), 1.0).intensity[0]
            area = area * whole_psf / (unweighted + NO_COUNTS)
        inside = response.inside(band)
        mu.append((fully_polarized.linear[0].real / (whole_psf + NO_COUNTS))[inside])
        source.append((psf_share * whole_psf)[inside])
        background.append((area * background_counts(background_rate, response, 1.0))[inside])
    rates = _ChannelRates(np.concatenate(mu), np.concatenate(source), np.concatenate(background))
    if not rates.source.sum() > 0:
        raise InputError(f"mdp: the model gives no counts in {band[0]:g}–{band[1]:g} keV")
    return rates


def _event_sensitivity(
    rates: _ChannelRates, confidence: float, angle_exposure: Numbers | None
) -> Sensitivity:
    mu, source, background = rates
    of_full_fit = least_detectable(mu, source, background=background, confidence=confidence)
    of_mean_mu = least_detectable(mu, source, background=background, confidence=confidence, average="mean")
    unevenness = 1.0
    if angle_exposure is not None:
        unevenness = math.sqrt(round_variance(AngleExposure.of(angle_exposure).noise, confidence))
    return Sensitivity(
        counts=float(source.sum()),
        background_counts=float(background.sum()),
        mu=math.sqrt(mu**2 @ source / source.sum()),
        mdp=of_full_fit * unevenness,
        mdp_mean=of_mean_mu * unevenness,
    )


def _plan(
    per_second: Sensitivity,
    exposure: Number | None,
    wanted: float | None,
    band: tuple[float, float],
    confidence: float,
    instrument: str,
) -> Plan:
    """The plan for this exposure, or else for the one that reaches the MDP `wanted`."""
    if exposure is None:
        seconds = (per_second.mdp / probability(wanted, "the wanted MDP")) ** 2
    else:
        seconds = positive(exposure, "s", "exposure")
    return Plan(
        exposure=seconds,
        energy=band,
        counts=seconds * per_second.counts,
        background_counts=seconds * per_second.background_counts,
        mu=per_second.mu,
        mdp=per_second.mdp / math.sqrt(seconds),
        mdp_mean=per_second.mdp_mean / math.sqrt(seconds),
        confidence=confidence,
        instrument=instrument,
    )
