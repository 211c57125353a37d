import csv

import pytest

from tests.support.commands import arbor, visits
from tests.support.world import write_table

IDS = ["007", "7", "1.10", "12345678901234567891", "a,b", "", "=1+1"]


@pytest.mark.parametrize("revealed", [False, True])
def test_the_ids_become_the_first_column_as_they_were_written(trained, tmp_path, revealed):
    model = tmp_path / "model.json" if revealed else trained.model
    if revealed:
        arbor("reveal", trained.model, "--out", model)
    rows = [row | {"id": name, "no": f"{at:03}"} for at, (row, name) in enumerate(zip(visits(7), IDS, strict=True))]
    path = write_table(tmp_path / "new.csv", rows)
    plain = list(csv.reader(arbor("predict", model, path, "--proba").stdout.splitlines()))
    found = list(csv.reader(arbor("predict", model, path, "--proba", "--id-column", "id,no").stdout.splitlines()))
    assert [line[2:] for line in found] == plain
    assert [line[0] for line in found] == ["id", *IDS[:-1], "'=1+1"]  # a spreadsheet must not run it
    assert [line[1] for line in found] == ["no", *(row["no"] for row in rows)]


def test_an_absent_id_column_is_refused(trained, table):
    assert (
        'no column "key", given for --id-column'
        in arbor("predict", trained.model, table, "--id-column", "key", status=2).stderr
    )
