"""The parameters that data sets bring to a fit. A model holds the user's settings for them."""

from dataclasses import dataclass

from xpolfit.models._component import ParameterSpec

MOST_BACKGROUND_SHAPES = 12


@dataclass(frozen=True)
class DataParameter:
    """A parameter of an emitter or of the instrument that the model's expression does not name."""

    component: str
    spec: ParameterSpec
    other_name: str = ""
    steady: bool = False  # It cannot vary with time or phase.

    @property
    def name(self) -> str:
        return f"{self.component}.{self.spec.name}"

    @property
    def alias(self) -> str:
        return f"{self.component}.{self.other_name or self.spec.name}"


# A fit takes the level's start from the data, so the default here is only for showing.
BACKGROUND_LEVEL = DataParameter(
    "background", ParameterSpec("level", 1.0, "counts/Ms/arcmin²/keV", 0.0, 1e24), other_name="norm"
)
BACKGROUND_SHAPES = tuple(
    DataParameter("background", ParameterSpec(f"shape{order}", 0.0, "", -20.0, 20.0))
    for order in range(1, MOST_BACKGROUND_SHAPES + 1)
)
BACKGROUND_POLARIZATION = tuple(
    DataParameter("background", ParameterSpec(name, 0.0, "", -0.7, 0.7)) for name in ("q", "u")
)
PSF_SCALE = DataParameter("psf", ParameterSpec("scale", 1.0, "", 0.4, 3.0), steady=True)

DATA_PARAMETERS = (BACKGROUND_LEVEL, *BACKGROUND_SHAPES, *BACKGROUND_POLARIZATION, PSF_SCALE)
