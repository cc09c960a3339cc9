"""How code is traced, compiled, cached and placed. There is no mathematics here."""
