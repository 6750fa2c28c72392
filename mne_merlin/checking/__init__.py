"""One check for each kind of argument. No data are read here."""
