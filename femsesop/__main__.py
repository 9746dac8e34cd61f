"""``python -m femsesop``."""

import sys

from femsesop.cli._main import main

sys.exit(main())
