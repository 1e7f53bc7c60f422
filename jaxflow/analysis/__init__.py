"""What needs a fit and an ensemble: return levels, validation, refitting."""
