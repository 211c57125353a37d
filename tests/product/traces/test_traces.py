import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.errors import InputError
from arbor.traces import read_trace, summary, timeline
from tests.support.strategies import examples

HEADER = {"event": "trace", "format": 1, "role": "party0"}


def span(openings, size, compute, dealt=0):
    bits = {"sent_bits": 8 * size, "received_bits": 16 * size, "dealer_bits": 8 * dealt}
    return {"openings": openings, **bits, "compute": compute}


def round_(start, wait, spans):
    """With 10 bytes of framing."""
    totals = {key: sum(cost[key] for cost in spans.values()) for key in span(0, 0, 0)}
    totals["sent_bits"] += 80
    return {"event": "round", "start": start, "wait": wait, **totals, "spans": spans}


EVENTS = [
    HEADER,
    round_(5.0, 0.1, {"train/geq": span(2, 300, 0.02, 50), "train/and": span(1, 100, 0.01), "": span(0, 0, 0.07)}),
    {"event": "connected", "peer": "party1"},
    round_(5.2, 0.3, {"train/geq/and": span(1, 2000, 0.5), "train/and": span(0, 0, 0.5, 3_000_000)}),
    round_(6.5, 0.05, {"reveal": span(1, 5, 0.001), "train": span(0, 0, 0.002)}),
]


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events).encode()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "run.jsonl"

    def read(content):
        path.write_bytes(content)
        return read_trace(path)

    return read


def test_summary_adds_up_the_call_tree(read):
    assert summary(read(lines(EVENTS))).splitlines()[:11] == [
        "party0: 3 rounds in 1.55 s",
        "",
        "protocol                  rounds    openings    sent    received    from dealer    computing    waiting",
        "----------------------  --------  ----------  ------  ----------  -------------  -----------  ---------",
        "total                          3           5  2.4 kB      4.8 kB         3.0 MB       1.10 s   450.0 ms",
        "├─ train                       2           4  2.4 kB      4.8 kB         3.0 MB       1.03 s   400.0 ms",
        "│  ├─ geq                      2           3  2.3 kB      4.6 kB           50 B     520.0 ms   400.0 ms",
        "│  │  └─ and                   1           1  2.0 kB      4.0 kB            0 B     500.0 ms   300.0 ms",
        "│  └─ and                      1           1   100 B       200 B         3.0 MB     510.0 ms   100.0 ms",
        "├─ (outside protocols)         0           0     0 B         0 B            0 B      70.0 ms     0.0 ms",
        "└─ reveal                      1           1     5 B        10 B            0 B       1.0 ms    50.0 ms",
    ]


def test_summary_indents_below_a_last_child(read):
    assert "\n      └─ c " in summary(read(lines([HEADER, round_(0, 0, {"a/b/c": span(1, 1, 0)})])))


def test_timeline_holds_each_protocols_part_in_each_round(read):
    page = timeline(read(lines(EVENTS)))
    numbers = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    assert numbers["rounds"]["start"] == [0, 200_000, 1_500_000]
    assert numbers["lanes"][0]["sent"] == [410, 2010, 15]
    train = {"round": [0, 1, 2], "compute": [30_000, 1_000_000, 2000], "openings": [3, 1, 0], "sent": [400, 2000, 0]}
    assert numbers["lanes"][1] == train
    assert page.count("<tr data-depth") == len(numbers["lanes"]) == 7
    assert not re.search(r"https?:|src=|href=|url\(|@import", page)


def test_names_stay_text(read):
    name = "<script>$rows\x1b[2J"
    trace = read(lines([{**HEADER, "role": name}, round_(0, 0, {name: span(1, 1, 0)})]))
    assert summary(trace).count(r"<script>$rows\x1b[2J") == 2
    assert timeline(trace).count(r"&lt;script&gt;$rows\x1b[2J") == 3


def test_a_trace_without_rounds(read):
    trace = read(lines([HEADER]))
    assert summary(trace).startswith("party0: 0 rounds in 0.0 ms")
    assert "0 rounds" in timeline(trace)


def test_a_last_line_cut_short_is_left_out(read):
    assert summary(read(lines(EVENTS)[:-20])).startswith("party0: 2 rounds in 1.50 s (the trace is cut short)\n")
    assert read(lines(EVENTS)[:-1]) == read(lines(EVENTS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is not a trace"),
        (b"age,dose\n1,2\n", "is not a trace"),
        (b"\xff\x00" * 100, "is not a trace"),
        (lines(EVENTS[1:]), "is not a trace"),
        (lines([{**HEADER, "format": 2}]), "has format 2, but this arbor reads format 1"),
        (lines([HEADER]) + b'{"event": "rou\n' + lines(EVENTS[1:]), "line 2: is not a JSON object"),
        (lines([*EVENTS[:2], {**EVENTS[1], "wait": "long"}]), 'line 3: "wait" must be a number'),
        (lines([HEADER, {**EVENTS[1], "spans": {"train": 3}}]), 'line 2: "spans" must hold'),
    ],
    ids=range(8),
)
def test_a_bad_file_is_named(read, content, message):
    with pytest.raises(InputError, match=rf"run\.jsonl.*{message}"):
        read(content)


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.jsonl: cannot be read"):
        read_trace(tmp_path / "absent.jsonl")


SCALARS = st.none() | st.integers() | st.floats() | st.text(max_size=3) | st.just(10**400)
SPANS = st.dictionaries(st.text("a/<", max_size=5), SCALARS | st.just(span(1, 1, 1)), max_size=3)


@examples(150)
@given(st.sampled_from(list(EVENTS[1])), SCALARS | SPANS)
def test_any_edit_is_refused_or_shown(read, key, value):
    try:
        trace = read(lines([HEADER, {**EVENTS[1], key: value}, EVENTS[3]]))
    except InputError:
        return
    assert summary(trace).startswith("party0") and "party0" in timeline(trace)
