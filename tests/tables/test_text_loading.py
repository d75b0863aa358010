"""Text in many pieces: how they are divided among the ranks, and what must carry over from one to the next."""

from types import SimpleNamespace

import pytest

from mpimine.base.errors import InputError
from mpimine.base.log import Log
from mpimine.base.reading import Stamp
from mpimine.base.settings import Reading
from mpimine.parallel.world import World
from mpimine.tables.opening import open_files
from mpimine.tables.text.loading import partition, pieces
from mpimine.tables.text.loading.loader import TextFile
from mpimine.tables.text.loading.partition import assign_pieces
from mpimine.tables.text.sniffing.dialect import sniff_dialect
from mpimine.tables.text.sniffing.footer import TailFinder
from mpimine.tables.text.streams import source as text_source

CHUNK_BYTES = 1000


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(text_source, "CHUNK_BYTES", CHUNK_BYTES)
    monkeypatch.setattr(pieces, "CHUNK_BYTES", CHUNK_BYTES)
    return tmp_path / "t.csv"


def table_of(path, **options):
    return open_files([Stamp.of(str(path))], Reading(**options), World(), Log(verbose=False), None, 1 << 30)


@pytest.mark.parametrize("ranks", [2, 3, 7])
def test_ranks_get_consecutive_and_even_shares(path, ranks):
    rows = b"".join(b"%d,%d\n" % (row, row % 2) for row in range(5000))
    path.write_bytes(b"x,y\n" + rows)
    source = text_source.TextSource(Stamp.of(str(path)))
    file = TextFile(source, sniff_dialect(source, Reading()), ["x", "y"], TailFinder(",", 2, None, frozenset(), 0))
    shares = []
    for rank in range(ranks):
        world = SimpleNamespace(rank=rank, size=ranks, map=lambda function, items: list(map(function, items)))
        tasks, _ = assign_pieces([file], world, Log(verbose=False), follow_quotes=True)
        shares.append(b"".join(path.read_bytes()[start:stop] for _, (start, stop) in tasks))
    assert b"".join(shares) == rows
    assert all(abs(len(share) - len(rows) / ranks) < 1.1 * CHUNK_BYTES for share in shares)


def test_pieces_are_joined_only_where_the_budget_has_room_and_the_table_stays_the_same(path, monkeypatch):
    monkeypatch.setattr(partition, "CHUNK_BYTES", CHUNK_BYTES)
    path.write_text("x,y\n" + "".join(f"{row}{'.5' * (row > 4000)},w{row % 7}\n" for row in range(5000)))
    stamps, counts = [Stamp.of(str(path))], []
    for memory in (220 << 20, 1 << 30):
        table = open_files(stamps, Reading(), World(), Log(verbose=False), None, memory)
        counts.append(len(table.parts[0].pieces))
        found = [value for block in table.blocks(["x"], 0, table.rows, 64) for value in block["x"].data.tolist()]
        assert found == [row + 0.5 * (row > 4000) for row in range(5000)]
    assert 3 * counts[1] < counts[0]


def test_pieces_in_different_encodings_are_refused(path):
    filler = b"1,plain\n" * 1000
    path.write_bytes(b"x,y\n" + filler + "2,café\n".encode() + filler + "3,café\n".encode("cp1252") + filler)
    with pytest.raises(InputError, match="not in one encoding"):
        table_of(path)


@pytest.mark.parametrize("shift", range(5))
def test_a_line_end_across_two_chunks_counts_once(path, shift):
    path.write_bytes(b"x" * (1 + shift) + b",y\r\n" + b"1,0\r\n" * 1000 + b"1,0,5\r\n" + b"1,0\r\n" * 1000)
    with pytest.raises(InputError, match="line 1002: this row has 3 fields"):
        table_of(path)
