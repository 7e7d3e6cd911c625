"""Files: cases, records, spectra and results."""
