"""`python -m nml_bridge` is the command `nml-bridge`."""

from nml_bridge.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
