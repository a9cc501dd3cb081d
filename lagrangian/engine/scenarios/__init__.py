"""The search with scenarios. docs/bounds-options.md has its reasoning."""
