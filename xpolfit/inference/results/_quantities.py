"""What follows from a result and its data: polarization, flux and luminosity."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Band, Number
from xpolfit._units import number
from xpolfit.data import Data, datasets
from xpolfit.estimation import (
    DETECTION,
    Polarization,
    band_polarization,
    channel_sums,
    detection_threshold,
)
from xpolfit.inference import _derived
from xpolfit.inference._derived import Derived, Measurement
from xpolfit.inference.checks import Comparison
from xpolfit.inference.results._parts import (
    component_names,
    differing_bins,
    is_mean,
    polar_pairs,
    polarization_changes,
    source_names,
)
from xpolfit.inference.results._recorded import Recorded
from xpolfit.inference.results._records import Amplitude, Record

_OWN_SHARE = 0.7
ARecord = TypeVar("ARecord", bound=Record)


class Quantities(Recorded):
    """A fit and a posterior each have their own way to measure a function of the parameters."""

    def _measure(self, function: Derived, unit: str) -> Measurement:
        raise NotImplementedError

    def _measure_polarization(
        self, function: Derived, band: tuple[float, float], **more: float
    ) -> Polarization:
        raise NotImplementedError

    def _amplitudes(self, band: tuple[float, float], test: Comparison | None) -> list[Amplitude]:
        pairs, names, found = polar_pairs(self._statistic), list(self._record.parameters), []
        for pair in pairs:
            value = self._measure_polarization(pair.stokes, band)
            if pair.changes and test and math.isfinite(test.p_value):
                # The covariance knows nothing of the search for a rate, which the test allows for.
                tested = value._with_chance(test.p_value)
                if pair.degree_changes and tested.detected and not value.detected:
                    continue  # The polarization is all in the terms that change.
                if len(pairs) == 1 and value.detected or tested.significance < value.significance:
                    value = tested
            found.append(
                Amplitude(names[pair.degree], [names[at] for at in pair.angles], value, pair.changes)
            )
        return found

    def _with_polarizations(self, record: ARecord, test: Comparison | None) -> ARecord:
        """The record, completed. `test` is that against no polarization."""
        statistic, whole = self._statistic, self.band_polarization()
        sources = source_names(statistic)
        return replace(
            record,
            polarization=whole,
            bins={label: self.band_polarization(group=label) for label in differing_bins(statistic)},
            sources={label: self.band_polarization(component=name) for label, name in sources.items()},
            components={name: self.band_polarization(component=name) for name in component_names(statistic)},
            amplitudes=self._amplitudes(whole.energy, test),
            polarization_test=test,
        )

    def _own_polarization(self, group: str | None, band: tuple[float, float]) -> Polarization | None:
        """The quick look of a selection, if it has one. Spectra need their I for it too."""
        sets = [datasets(self.data)[index] for index in _derived.chosen_sets(self._statistic, group)]
        try:
            sums = channel_sums(Data(sets), complete_only=True)
            return band_polarization(sums, band) if sums else None
        except InputError:  # A fit can do with channels that the quick look cannot.
            return None

    def band_polarization(
        self, energy: Band | None = None, *, component: str | None = None, group: str | None = None
    ) -> Polarization:
        """q = ∫Q dE / ∫I dE and likewise u, over photons in `energy` (keV), of the model or a component.

        This is the model's average. Where it rests on data outside the band or group, `model_average` is
        true, and `detection` and `upper_limit` claim no more than the selection's own data show.
        """
        statistic = self._statistic
        sets = _derived.chosen_sets(statistic, group, polarimetric=True)
        band = _derived.band_of(statistic, energy, sets)
        view = _derived.view_of(statistic, component)
        function = _derived.stokes(statistic, sets, band, view, self._centre)
        information = statistic.information(self._centre) if (energy, component, group) == (None,) * 3 else 0
        mdp = detection_threshold(DETECTION) / math.sqrt(information) if information > 0 else math.nan
        found = self._measure_polarization(function, band, mdp99=mdp, varies=is_mean(statistic, sets, view))
        # A model that turns averages to nearly zero whatever the data, which is no limit on their mean.
        if energy is None and group is None and (component or not polarization_changes(statistic)):
            return found
        own = statistic.information(self._centre, sets, band)
        variance = np.linalg.eigvalsh(found.covariance)[-1] if np.isfinite(found.covariance).all() else np.inf
        # No measurement of a selection has errors below what its own data allow.
        borrowed = 0 < variance * max(own, 1e-30) < _OWN_SHARE
        if component is not None and energy is not None:
            borrowed |= own < _OWN_SHARE * statistic.information(self._centre, sets)
        if not borrowed:
            return found
        return found._as_average(self._own_polarization(group, band) if own > 0 else None)

    def _flux(
        self,
        energy: Band | None,
        component: str | None,
        absorbed: bool | Iterable[str],
        group: str | None,
        photons: bool,
        z: float = 0,
    ) -> Derived:
        statistic = self._statistic
        chosen, sets = _derived.chosen_sets(statistic, group), datasets(statistic.data)
        first = [
            index for index in chosen if sets[index].labels["detector"] == sets[chosen[0]].labels["detector"]
        ]
        low, high = _derived.band_of(statistic, energy, first)
        view = _derived.view_of(statistic, component, absorbed)
        return _derived.flux(statistic, first, (low / (1 + z), high / (1 + z)), view, photons)

    def flux(
        self,
        energy: Band | None = None,
        *,
        component: str | None = None,
        absorbed: bool | Iterable[str] = True,
        group: str | None = None,
        photons: bool = False,
    ) -> Measurement:
        """∫ E I dE in erg/cm²/s, or ∫ I dE in photons/cm²/s, over `energy` in keV.

        `absorbed=False` removes every absorber; a list of names removes those factors.
        The flux is the first detector's, with its `constant`, averaged over any bins and observations.
        `group`, such as "DU2" or "phase3", narrows that.
        """
        function = self._flux(energy, component, absorbed, group, photons)
        return self._measure(function, "photons/cm²/s" if photons else "erg/cm²/s")

    def luminosity(
        self,
        energy: Band,
        *,
        distance: Number | None = None,
        redshift: float = 0.0,
        component: str | None = None,
        absorbed: bool | Iterable[str] = True,
        group: str | None = None,
    ) -> Measurement:
        """4πD² × flux in erg/s, for `energy` in keV in the source's frame.

        D is `distance` in kpc, or the Planck 2018 luminosity distance at `redshift`. It adds no error.
        """
        redshift = number(redshift, "", "redshift")
        area = _derived.sphere(distance, redshift)
        flux = self._flux(energy, component, absorbed, group, False, redshift)
        return self._measure(lambda values: area * flux(values), "erg/s")
