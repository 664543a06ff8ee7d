"""IVF-RaBitQ: the sketch search for dense rows."""
