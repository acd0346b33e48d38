"""``python -m fitmodels``."""

import sys

from fitmodels.cli import run

sys.exit(run())
