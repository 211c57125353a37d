"""`python -m tests.support.overheard FLAGS`: a party that copies each payload it sends to a line of the file "sent"."""

import runpy
from pathlib import Path

from arbor_net import wire

if __name__ == "__main__":
    frame = wire.frame

    def copying(number, digest, payloads):
        print(*(bytes(payload).hex() for payload in payloads), sep="\n", file=sent, flush=True)
        return frame(number, digest, payloads)

    wire.frame = copying
    with Path("sent").open("w") as sent:
        runpy.run_module("arbor.party", run_name="__main__")
