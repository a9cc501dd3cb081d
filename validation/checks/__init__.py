"""The named checks. They judge results from the instance alone, and run no method."""
