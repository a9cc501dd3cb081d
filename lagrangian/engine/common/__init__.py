"""What the searches share: branch and bound, workers, candidate lists and the proof's journal."""
