"""Writes invented patients for the examples, into the folders a/ and b/: `python invent.py rows|columns`."""

import csv
import random
import sys
from pathlib import Path


def patient(number: int) -> dict[str, object]:
    """Whether a patient comes back depends on both the age and the dose."""
    age, dose = random.randint(20, 90), random.randint(1, 10)
    outcome = "readmitted" if age >= 60 and dose <= 6 else "recovered"
    return {"id": f"P{number:04}", "age": age, "dose": dose, "days": random.randint(1, 14), "outcome": outcome}


def write(name: str, patients: list[dict[str, object]], *columns: str) -> None:
    with Path(name).open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(patients)


random.seed(1)
patients = [patient(number) for number in range(240)]
if sys.argv[1] == "rows":
    write("a/visits.csv", patients[:120], "age", "dose", "days", "outcome")
    write("b/visits.csv", patients[120:], "age", "dose", "days", "outcome")
    write("a/new.csv", [{"age": 85, "dose": 2, "days": 5}, {"age": 30, "dose": 2, "days": 5}], "age", "dose", "days")
else:
    write("a/patients.csv", patients[:160], "id", "age", "outcome")
    write("a/held-out.csv", patients[160:220], "id", "age", "outcome")
    write("b/prescriptions.csv", patients[20:], "id", "dose")
