"""An inverted file over binary codes, and the choice of their length."""
