"""The checker of certificates. `docs/certificates.md` gives the reasoning that it follows.

It trusts nothing in the file, and takes nothing from the engine: only the instance, and φ, the
true cost of a site at a load. Start reading at `walk.py`.
"""
