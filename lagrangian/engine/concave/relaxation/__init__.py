"""The problem that the kernels solve in place of the true one, and the lists of pairs in it."""
