"""``python -m sklearn_lsh``, which is the command ``sklearn-lsh``."""

from sklearn_lsh.cli._main import run

if __name__ == "__main__":
    run()
