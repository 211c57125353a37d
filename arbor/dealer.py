"""`python -m arbor.dealer`: the dealer."""

import sys

if __name__ == "__main__":
    if sys.argv[1:] == ["--launched"]:
        from arbor.launch.rehearsed_role import serve

        serve()
    else:
        from arbor.cli.console import run_command
        from arbor.cli.dealer import dealer

        run_command(dealer, "python -m arbor.dealer")
