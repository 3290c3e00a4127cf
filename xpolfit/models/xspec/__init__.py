"""The bridge to Xspec's compiled model library."""

from xpolfit.models.xspec._bridge import bridged_component
from xpolfit.models.xspec._catalogue import CatalogueEntry, catalogue
from xpolfit.models.xspec._library import Library, data_folder
from xpolfit.models.xspec._local import LocalLibrary, already_named, local_libraries
