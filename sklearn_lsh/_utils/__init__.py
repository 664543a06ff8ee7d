"""Small private utilities that every other package may use."""
