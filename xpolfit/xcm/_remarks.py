"""What the reader of a script should know about where its numbers may differ from Xspec's."""

from collections.abc import Sequence

from xpolfit.data import Spectrum
from xpolfit.formats import Line
from xpolfit.models import FormulaFunction, Node, called, leaves, native_names
from xpolfit.xcm import _differences
from xpolfit.xcm._context import Context
from xpolfit.xcm._model_options import ModelOptions


def _of_polarization(context: Context, line: Line, tree: Node, names: set[str]) -> None:
    dark = [
        next(leaf.component.name for leaf in leaves(part) if leaf.component.kind == "additive")
        for part in _differences.unpolarized(tree)
    ]
    for name in dark + [f"a term of {name}" for name in _differences.partly_polarized(tree)]:
        context.warn(line, f"{name} has no polarization factor: here Q = U = 0, but in Xspec Q = U = I")
    for leaf in _differences.normalised_stokes(tree):
        name = leaf.component.name
        context.warn(line, f"here {name} scales Q and U with I, but Xspec scales each to the whole flux")
    for name in sorted({"pollin", "polpow"} & names):
        context.note(line, f"{name} is taken at each bin's centre, but in Xspec at its lower edge")


def remark(options: ModelOptions, line: Line, tree: Node, spectra: Sequence[Spectrum]) -> None:
    """Add the notes and warnings for the model that `line` defines."""
    context = options.context
    components = [each for leaf in leaves(tree) for each in called(leaf.component)]
    names = {each.name for each in components if not (each.file or each.definition)}
    if options.other_cosmology and names - set(native_names()):
        if "clumin" in names:
            raise options.other_cosmology.fault("cosmo cannot be passed on to Xspec's model library")
        context.warn(options.other_cosmology, "Xspec's model library keeps its default cosmology")
    for each in components:
        if isinstance(each.function, FormulaFunction) and each.function.integrated:
            context.note(line, f"{each.name} is averaged over each bin, but in Xspec taken at its centre")
    if (acting := _differences.convolutions(tree)) and not options.energies:
        context.note(line, f"{acting[0]} also sees energies outside the response, which in Xspec it does not")
    if any(each.polarimetric for each in spectra):
        _of_polarization(context, line, tree, names)
