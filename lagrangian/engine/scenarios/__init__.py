"""The search with scenarios. docs/bounds-scenarios.md has its reasoning."""
