"""The tutorial's code runs, and its assertions hold."""

import re
from pathlib import Path

from arbor_protocols import simulate

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"
*STEPS, MODULE = re.findall(r"(?s)```python\n(.*?)```", PAGE.read_text("utf-8"))


def test_the_steps_run_in_order():
    names = {}
    for step in STEPS:
        assert "assert" in step
        exec(step, names)


def test_the_module_stands_alone():
    assert MODULE.startswith("# millionaires.py\n")
    names = {}
    exec(MODULE, names)
    assert simulate(names["main"]).results == (False, False)
