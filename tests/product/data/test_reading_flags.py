import click
from click.testing import CliRunner

from arbor.cli.reading import read_options
from arbor.data import ReadOptions


def parse(line):
    @click.command()
    @click.argument("data")
    @read_options
    @click.option("--label")
    def command(data, label, reading):
        return reading

    return CliRunner().invoke(command, ["visits.csv", *line.split()], standalone_mode=False).return_value


def test_everything_is_detected_by_default():
    assert parse("--label y") == ReadOptions()


def test_each_flag_sets_its_option():
    assert parse(
        "--separator tab --decimal comma --encoding cp1251 --no-header --skip-lines 2 --sheet new --date-order dmy"
        " --missing -999 --missing lost --text a,b --text c --keep id --years-from 1920"
    ) == ReadOptions("\t", ",", "cp1251", False, 2, "new", "dmy", ("-999", "lost"), ("a", "b", "c"), ("id",), 1920)
