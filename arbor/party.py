"""`python -m arbor.party`: one of the two computing parties."""

import sys

if __name__ == "__main__":
    if sys.argv[1:] == ["--launched"]:
        from arbor.launch.rehearsed_role import serve

        serve()
    else:
        from arbor.cli.console import run_command
        from arbor.cli.party import party

        run_command(party, "python -m arbor.party")
