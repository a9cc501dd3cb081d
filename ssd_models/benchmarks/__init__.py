"""Instances for research: the layouts of published files, and families of random ones."""
