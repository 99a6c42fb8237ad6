"""``python -m qpe_xr`` is the ``qpe-xr`` command."""

from .cli import main

if __name__ == "__main__":
    main(prog_name="qpe-xr")
