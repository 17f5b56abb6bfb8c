"""`python -m dro_edl_gym` is `dro-edl`."""

import sys

from dro_edl_gym.cli import main

if __name__ == "__main__":
    sys.exit(main())
