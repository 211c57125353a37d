"""`python -m tests.support.struck WHEN FLAGS`: a party, killed "before" or "after" it says its half is stored."""

import runpy
import signal
import sys

from arbor_net.link import Link

if __name__ == "__main__":
    when, swap = sys.argv.pop(1), Link.swap_notices

    async def strike(link, fields):
        if "stored" in fields:
            await (swap(link, fields) if when == "after" else link.receive_notice())
            signal.raise_signal(signal.SIGKILL)
        return await swap(link, fields)

    Link.swap_notices = strike
    runpy.run_module("arbor.party", run_name="__main__")
