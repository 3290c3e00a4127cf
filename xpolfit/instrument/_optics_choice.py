"""Which PSF an event list gets, and whether its leakage is allowed for."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from xpolfit._errors import InputError
from xpolfit.formats import EventTable, Origin, Psf, PsfImage
from xpolfit.instrument._calibration import Calibration
from xpolfit.instrument._paths import Paths
from xpolfit.instrument._psf import CircularPsf, ImagePsf, SkyPsf
from xpolfit.instrument._psf_choice import Roll, given_psf, turned_image
from xpolfit.instrument._sky_profile import SKY_DETECTORS, sky_profile

_SKY = "sky"
_CALIBRATION = "calibration"


@dataclass(frozen=True)
class OpticsOptions:
    """The arguments `psf`, `roll` and `leakage`. None leaves the choice to the kind of data."""

    psf: Paths | None = None
    roll: Roll | None = None
    leakage: bool | None = None

    @property
    def psf_name(self) -> str:
        """The name of the PSF, such as "sky", or "" for files and for the default."""
        names = self.psf if isinstance(self.psf, list | tuple) else [self.psf]
        if len(names) == 1 and isinstance(names[0], str) and names[0].lower() in (_SKY, _CALIBRATION):
            return names[0].lower()
        return ""

    @property
    def sky_profile_asked(self) -> bool:
        return self.psf_name == _SKY

    def for_events(self, table: EventTable) -> Self:
        """Fill in the defaults: the sky's PSF and leakage for flight data, and a simulation's own."""
        leaks = table.flight or table.drawn_with_leakage
        leakage = leaks if self.leakage is None else self.leakage
        psf = _default_psf(table) if self.psf is None else self.psf
        return replace(self, psf=psf, leakage=bool(leakage))

    def record(self) -> dict[str, Any]:
        """The PSF and any roll, as saved results record them."""
        record = {"psf": self.psf_name or str(self.psf)}
        if self.roll is not None:
            record["roll"] = str(self.roll)
        return record

    def _file(self, calibration: Calibration, data: Path, origin: Origin) -> Psf | PsfImage | None:
        """Read the user's file for this detector, or else the calibration's."""
        if self.psf is not None and not self.psf_name:
            return given_psf(self.psf, data, origin.detector)
        return calibration.optics("psf", data, origin)

    def _refuse_roll(self) -> None:
        if self.roll is not None:
            raise InputError("roll turns a PSF image, and this PSF is circular; give images with psf (--psf)")

    def on_the_sky(self, calibration: Calibration, data: Path, origin: Origin) -> SkyPsf:
        """Return the PSF of a field or a simulation. With leakage, the tracks' blur is added later."""
        if self.sky_profile_asked:
            self._refuse_roll()
            measured = _measured_psf(data, origin)
            return measured if self.leakage else measured.with_displacement()
        psf = self._file(calibration, data, origin)
        if psf is None:
            raise InputError(f"{data}: the calibration has no PSF for {origin.detector}; give psf (--psf)")
        if isinstance(psf, PsfImage):
            return turned_image(psf, self.roll, data, origin)
        self._refuse_roll()
        return CircularPsf.of_file(psf)

    def in_radius(self, calibration: Calibration, data: Path, origin: Origin) -> CircularPsf | None:
        """Return the radial profile of a point's events, for an aperture, or None if there is no PSF."""
        if self.sky_profile_asked:
            return _measured_psf(data, origin).with_displacement()
        psf = self._file(calibration, data, origin)
        if isinstance(psf, PsfImage):
            mean = ImagePsf(psf, roll=0.0).radial_mean()
            return mean.with_displacement() if self.leakage else mean
        return None if psf is None else CircularPsf.of_file(psf)


def _default_psf(table: EventTable) -> str:
    if table.drawn_with_sky_psf or (table.flight and table.origin.detector in SKY_DETECTORS):
        return _SKY
    return _CALIBRATION


def _measured_psf(data: Path, origin: Origin) -> CircularPsf:
    if origin.detector not in SKY_DETECTORS:
        raise InputError(
            f"{data}: the PSF on the sky is known for DU1, DU2 and DU3, not for '{origin.detector}'"
        )
    return CircularPsf(sky_profile(origin.detector), "the mean profile measured on the sky")
