"""The parameters that data sets bring to a fit. A model holds the user's settings for them."""

from dataclasses import dataclass

from xpolfit.models._component import ParameterSpec

MOST_BACKGROUND_SHAPES = 12
_MODULATION_NAMES = ("q", "u", "q1", "u1", "q2", "u2", "q3", "u3")
_GRADIENT_NAMES = ("gradient_east", "gradient_north")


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


@dataclass(frozen=True)
class BackgroundParameters:
    """All the parameters that one smooth background may have. The data decide how many it uses."""

    level: DataParameter
    shapes: tuple[DataParameter, ...]
    modulation: tuple[DataParameter, ...]  # q, u, q1, u1, ...: the coefficients of polynomials in ln E.
    gradient: tuple[DataParameter, ...]  # To the east and to the north.

    @classmethod
    def named(cls, component: str) -> "BackgroundParameters":
        """The parameters whose full names begin with this word."""
        # A fit takes the level's start from the data, so the default here is only for showing.
        level = ParameterSpec("level", 1.0, "counts/Ms/arcmin²/keV", 0.0, 1e24)
        orders = range(1, MOST_BACKGROUND_SHAPES + 1)
        shapes = [ParameterSpec(f"shape{order}", 0.0, "", -20.0, 20.0) for order in orders]
        modulation = [ParameterSpec(name, 0.0, "", -0.7, 0.7) for name in _MODULATION_NAMES]
        gradient = [ParameterSpec(name, 0.0, "1/arcmin", -1.0, 1.0) for name in _GRADIENT_NAMES]
        return cls(
            level=DataParameter(component, level, other_name="norm"),
            shapes=tuple(DataParameter(component, spec) for spec in shapes),
            modulation=tuple(DataParameter(component, spec) for spec in modulation),
            gradient=tuple(DataParameter(component, spec, steady=True) for spec in gradient),
        )

    @property
    def all(self) -> tuple[DataParameter, ...]:
        return (self.level, *self.shapes, *self.modulation, *self.gradient)


BACKGROUND = BackgroundParameters.named("background")
SOLAR = BackgroundParameters.named("solar")
PARTICLE_BACKGROUND = BackgroundParameters.named("particles")
BACKGROUND_POLARIZATION = (*BACKGROUND.modulation, *SOLAR.modulation, *PARTICLE_BACKGROUND.modulation)


def _class_shares(*names: str) -> tuple[DataParameter, ...]:
    """The logarithms of shares of the classes of particle score, and their slopes with ln E."""
    specs = [ParameterSpec(name, 0.0, "", -20.0, 20.0) for name in names]
    return tuple(DataParameter("particles", spec, steady=True) for spec in specs)


X_RAY_SHARES = _class_shares("xray_share2", "xray_slope2", "xray_share3", "xray_slope3")
PARTICLE_SHARES = _class_shares("share3", "slope3")
PSF_SCALE = DataParameter("psf", ParameterSpec("scale", 1.0, "", 0.4, 3.0), steady=True)

DATA_PARAMETERS = (
    *BACKGROUND.all,
    *SOLAR.all,
    *PARTICLE_BACKGROUND.all,
    *X_RAY_SHARES,
    *PARTICLE_SHARES,
    PSF_SCALE,
)
