"""Where the real Redis clients are. `tests/tools/clients` installs them."""

import os

from .project import ROOT, TOOLS

SOURCES = ROOT / "tests/clients"
INSTALLED = TOOLS / "clients"
PYTHON = INSTALLED / "python/bin/python"
ENVIRONMENT = {**os.environ, "NODE_PATH": str(INSTALLED / "node_modules")}
