"""Writing down the reasoning behind a bound, as a certificate."""
