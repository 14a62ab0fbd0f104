import csv
import dataclasses
import tomllib
from dataclasses import replace

import pytest

from darkpool_router import InputError, load_pools
from darkpool_router.outputs import write_files
from darkpool_router.pools import format_pools, pool_files
from darkpool_router.pools.open_prints import OpenPrints
from tests.pools.tapes import random_tape, tape_of

NAMES = ("NA", "007", "7", "=1+1", "'=1+1", "-", 'a,"b"', "nan", "é", "1e3", "time", "a\nb")


@pytest.fixture
def path(tmp_path):
    write_files(pool_files(random_tape(participation=0.5), tmp_path / "pools.toml"))
    return tmp_path / "pools.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_all_of_a_tape_reads_back_after_the_pair_has_moved(tmp_path):
    pools = random_tape(venues=NAMES, participation=0.3, period_secs=2.5, lot_size=50)
    tape = replace(
        pools.tape,
        prints=pools.tape.prints.assign(time=pools.tape.prints["time"] - 1),
        symbol="BRK.B",
        venue_names={"NA": "Somewhere"},
        volume={"prints": 5, "late": 9, "auctions": 0},
        warnings=("Take care.",),
    )
    write_files(pool_files(replace(pools, tape=tape), tmp_path / "old" / "x.toml"))
    (tmp_path / "old").rename(tmp_path / "new")
    loaded = load_pools(tmp_path / "new" / "x.toml")
    assert replace(loaded, tape=None) == replace(pools, tape=None)
    assert loaded.tape.prints.to_dict("list") == tape.prints.to_dict("list")
    for field in dataclasses.fields(tape)[1:]:
        assert getattr(loaded.tape, field.name) == getattr(tape, field.name)
    assert list(loaded.tape.volume) == list(tape.volume)
    with open(tmp_path / "new" / "x.prints.csv", newline="", encoding="utf-8") as file:
        assert not any(cell.startswith(("=", "-")) for row in csv.reader(file) for cell in row)


def test_a_deleted_pool_leaves_the_others_prints_as_they_were(path):
    def met(pools):
        day = OpenPrints(pools, pools.tape, 0, "buy").on(pools.tape.dates[1])
        return [(time, pools.names[pool]) for time, pool in zip(day.times, day.pools, strict=True)]

    before = met(load_pools(path))
    edit(path, '[pools.A]\nmodel = "tape"', "")
    assert met(load_pools(path)) == [each for each in before if each[1] != "A"] != before


def test_a_link_to_a_pool_file_finds_its_prints(path, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (link := tmp_path / "elsewhere" / "link.toml").symlink_to(path)
    assert len(load_pools(link).tape.prints) == 240


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_prints_may_pass_through_windows(path, encoding):
    prints = path.with_name("pools.prints.csv")
    prints.write_bytes((prints.read_text() + ",,\n").replace("\n", "\r\n").encode(encoding))
    assert len(load_pools(path).tape.prints) == 240


def test_a_tape_has_a_text_without_being_saved():
    table = tomllib.loads(format_pools(tape_of([[(1, "D", 5)]], 60, fee_per_share=0.001)))
    assert table["pools"] == {"D": {"model": "tape", "fee_per_share": 0.001}}
    assert (table["tape"]["rows"], table["tape"]["participation"]) == (1, 1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (None, "there is no file"),
        (lambda text: "", "first line"),
        (lambda text: "time,venue,size\n", "0 prints, not 240: it is cut short"),
        (lambda text: "".join(text.splitlines(True)[:100]), "99 prints, not 240: it is cut short"),
        (lambda text: text[:70], "line 3 is cut short"),
        (lambda text: text[:-2], "checksum differs|cut short"),
        (lambda text: text.replace(",A,", ",B,", 1), "checksum differs"),
        (lambda text: text.replace("2024-03-04T", "04/03/2024 ", 1), "expected a time"),
        (lambda text: "timestamp,bid,ask\n1,2,3\n", "first line is not time,venue,size"),
        (lambda text: next(iter(pool_files(random_tape(1), "x").values())), "another tape's"),
    ],
)
def test_missing_damaged_or_foreign_prints_are_refused(path, damage, message):
    prints = path.with_name("pools.prints.csv")
    if damage is None:
        prints.unlink()
    else:
        prints.write_text(damage(prints.read_text()))
    with pytest.raises(InputError, match=rf"pools\.toml: tape\.prints: .*({message})") as error:
        load_pools(path)
    assert str(prints) in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"tape"', '"uniform"\nzero_bin = 0\nmax_size = 5', "pools.A.model: .*one kind"),
        ('"tape"', '"tap"', "Did you mean 'tape'"),
        ('"tape"', '"tape"\nzero_bin = 0.5', "pools.A.zero_bin: unknown key"),
        ('"tape"', '"tape"\nchanges = []', "pools.A.changes: unknown key"),
        ("pools.A", "pools.Z", "pools.Z: .*Choose from: A, B, C"),
        ("participation = 0.5", "participation = 0", "above 0 and at most 1"),
        ("participation", "partcipation", "Did you mean 'participation'"),
        ("America/New_York", "America", "tape.timezone"),
        ('"pools.prints', '"../pools.prints', "in the same folder"),
        ("2024-03-04T14:30", "2024-03-09T14:30", "tape.sessions: .*in time order"),
        ("2024-03-05T14:30", "2024-03-04T20:30", "tape.sessions: two start on 2024-03-04"),
        ("2024-03-04T14:30", "2024-03-04T14:33", "tape.sessions: .* prints lie outside them"),
        ("2024-03-04T14:30", "Monday", "tape.sessions: expected a time"),
    ],
)
def test_bad_files_name_the_key_and_the_cause(path, old, new, message):
    edit(path, old, new)
    with pytest.raises(InputError, match=rf"pools\.toml: .*{message}"):
        load_pools(path)


def test_tape_pools_need_their_table(path):
    path.write_text('format = 1\n[pools.A]\nmodel = "tape"\n')
    with pytest.raises(InputError, match="tape: missing"):
        load_pools(path)
