"""The loops over a river's parts, on sums that can be done by hand."""

import jax.numpy as jnp
import pytest

from jaxres.model.sweeps import Rows, Visit, either, fold, may, sweep, tabulate

# Each node's tributaries, from upstream down.
ABOVE = {"a": [], "b": [], "c": ["a", "b"], "d": [], "e": ["c"], "f": ["a", "b", "c", "d", "e"]}
OWN = {"a": 1, "b": 2, "c": 4, "d": 8, "e": 16, "f": 32}
either_way = pytest.mark.parametrize("is_scanned", [False, True])


def own(node):
    return jnp.float64(node.number(OWN.get))


@either_way
def test_a_fold_reads_what_earlier_parts_wrote_whatever_the_length_of_their_lists(is_scanned):
    def gathered(sums, node):
        return sums.put([(node, own(node) + sums.total(node, ABOVE.get, 0.0))])

    sums = fold(gathered, Rows.filled(ABOVE, jnp.zeros(()), is_scanned), list(ABOVE), is_scanned)
    assert sums.whole("fecba").tolist() == [32 + 1 + 2 + 7 + 8 + 23, 23, 7, 2, 1]


@pytest.mark.parametrize("groups", ["abcdef", ["abcdef"], ["ab", "c", "def"]])
def test_a_blank_reads_as_zero_and_what_is_written_to_it_is_lost(groups):
    is_scanned = len(groups) < len(ABOVE)
    values = tabulate(own, ABOVE, is_scanned)

    def step(counts, node):
        tributaries = node.each(ABOVE.get)
        brought = sum(map(values.or_zero, tributaries), jnp.zeros(()))
        return counts.add((one, 1.0) for one in tributaries), [(node, brought)]

    counts, brought = sweep(step, Rows.filled(ABOVE, jnp.zeros(()), is_scanned), groups)
    assert counts.whole(ABOVE).tolist() == [2, 2, 2, 1, 1, 0]
    assert brought.whole(ABOVE).tolist() == [0, 0, 3, 0, 4, 31]


def test_a_fact_that_a_whole_group_shares_is_not_traced():
    node = Visit(tuple("abd"), jnp.int32(1))
    assert node.holds(ABOVE.get) is False and not may(node.among("cef")) and node.exists is True
    assert either(node.among("b"), jnp.ones(()), 0.0) == 1 == 1 - node.among("ad")
