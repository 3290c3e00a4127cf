"""Reading and writing Xspec scripts."""

from xpolfit.xcm._read import read_xcm
from xpolfit.xcm._write import check_script_can_hold, write_xcm
