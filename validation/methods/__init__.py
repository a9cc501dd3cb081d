"""The methods that can be run: ours by name, and those from outside."""
