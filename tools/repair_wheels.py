"""Make the ROS 2 wheels of this virtual environment fit to build message packages.

Their CMake files name the Python and numpy headers of the machine that built them.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy

FOREIGN_HEADERS = re.compile(r'"/opt/python/[^"]*"')


def main() -> None:
    headers = f'"{sysconfig.get_path("include")};{numpy.get_include()}"'
    for path in Path(sys.prefix).glob("share/*/cmake/*Export.cmake"):
        text, count = FOREIGN_HEADERS.subn(lambda _: headers, path.read_text(encoding="utf-8"))
        if count:
            # The file may be a hard link into the installer's cache, which others share.
            path.unlink()
            path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
