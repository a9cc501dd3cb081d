"""The layouts of published benchmark files. `instances.parse_benchmark` reads any of them."""
