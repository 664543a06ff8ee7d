"""The search estimators and their engine. Import them from :mod:`sklearn_lsh`."""
