"""What a replaced file keeps, and how it is locked meanwhile."""

import fcntl
from pathlib import Path

from mpimine.base.writing import check_writable, replacing


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    path = tmp_path / "private.json"
    path.write_text("old")
    path.chmod(0o640)
    with replacing(str(path)) as temporary:
        Path(temporary).write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


def test_no_lock_covers_what_is_written(tmp_path):
    """On SMB, such a lock would bar the writer's own descriptor."""
    path = str(tmp_path / "r.json")
    with replacing(path) as temporary:
        with open(temporary, "w") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1 << 60)
        check_writable([path], [])  # it still counts as in use, though a descriptor was closed
        assert Path(temporary).exists()
