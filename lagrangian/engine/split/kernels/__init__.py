"""The compiled code of the search with split demand."""
