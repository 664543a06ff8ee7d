"""``python -m sklearn_lsh``, which is the command ``sklearn-lsh``."""

import sys

from sklearn_lsh.cli._main import main

if __name__ == "__main__":
    sys.exit(main())
