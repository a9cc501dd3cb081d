"""`python -m validation` is the `eos-ssd` command."""

from validation.cli import main

if __name__ == "__main__":
    main()
