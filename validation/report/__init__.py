"""Results as sentences, tables and pages, for the terminal and the browser."""
