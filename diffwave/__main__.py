"""`python -m diffwave` is the `diffwave` command."""

import sys

from diffwave.cli import program

sys.exit(program())
