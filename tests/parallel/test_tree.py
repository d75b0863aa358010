import pytest

from mpimine.parallel.world import _tree


@pytest.mark.parametrize("size", [*range(1, 20), 64, 4096])
def test_the_tree_visits_the_ranks_in_order_and_is_shallow(size):
    def visit(rank, depth):
        _, children = _tree(rank, size)
        assert len(children) <= 2 and depth < size.bit_length()
        assert all(_tree(child.start, size)[0] == rank for child in children)
        return [rank, *(below for child in children for below in visit(child.start, depth + 1))]

    assert visit(0, 0) == list(range(size))
