"""`python -m diffwave` is the `diffwave` command."""

import sys

from diffwave.cli import main

sys.exit(main())
