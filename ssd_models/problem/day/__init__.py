"""The real day, in which each period hands its queue on to the next."""
