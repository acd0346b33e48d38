"""``python -m fitmodels``."""

import sys

from fitmodels.cli import main

sys.exit(main())
