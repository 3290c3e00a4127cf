"""Reading and writing Xspec scripts."""

from xpolfit.xcm._read import read_xcm
from xpolfit.xcm._write import write_xcm
