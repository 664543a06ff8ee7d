"""Files of records: finding them, reading their text, and writing them again."""
