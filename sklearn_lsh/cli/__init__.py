"""The command ``sklearn-lsh``. Nothing here is for import."""
