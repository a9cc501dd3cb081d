"""How kernels run: as plain Python while that is quicker, and else compiled and cached."""
