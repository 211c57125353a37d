"""A protocol of one's own: the mean stay of two hospitals' patients. Neither sends its sum, or how many it has."""

import csv
from pathlib import Path

from arbor_protocols import divide, reveal, share_input


def own_totals() -> list[int]:
    """The days and the patients in this party's own file. A party calls it only for the input that it owns."""
    with Path("visits.csv").open(newline="") as file:
        days = [int(row["days"]) for row in csv.DictReader(file)]
    return [sum(days), len(days)]


async def main() -> object:
    """The mean in whole hours, rounded down. It must be below 2**16, on fewer than 2**24 patients."""
    first = await share_input(own_totals, owner=0, shape=(2,))
    second = await share_input(own_totals, owner=1, shape=(2,))
    days, patients = first + second
    return await reveal(await divide(days * 24, patients, digits=16, bits=41))
