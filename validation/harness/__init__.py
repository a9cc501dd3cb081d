"""The harness: methods by name, outside results, their comparison and its report."""
