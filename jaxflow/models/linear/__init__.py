"""What `Arma`, `Farima`, `FarimaGarch` and `Fgn` share: a stationary filter under a season."""
