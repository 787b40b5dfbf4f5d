"""`python -m dftcodes_cli`, for where the `dftcodes` script is not on the path."""

from .main import main

if __name__ == "__main__":
    main()
