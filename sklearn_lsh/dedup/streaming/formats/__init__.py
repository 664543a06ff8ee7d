"""Records in files: one module for each format. None imports the engine, so errors come early."""
