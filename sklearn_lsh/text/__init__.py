"""From text to sets. Import the vectorizer from :mod:`sklearn_lsh`."""
