"""Adding to a design the capacity that its real day takes."""
