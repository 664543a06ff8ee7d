"""The hash families, one a file. Import the estimators from :mod:`sklearn_lsh`."""
