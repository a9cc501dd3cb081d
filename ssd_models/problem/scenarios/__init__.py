"""Several futures or years, for which the sites and what is built are chosen once."""
