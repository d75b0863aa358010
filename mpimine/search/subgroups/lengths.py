"""How much there is to read in a selector. Of rules with the same rows the shortest wins, and `--simple` prices it.

A value counts `WORD`, a number about as much, and a letter 1, which only breaks ties.
"""

from mpimine.scan.binning import Binning
from mpimine.scan.conjunctions import Selector
from mpimine.search.subgroups.round_cuts import WORD, RoundBinning


def length_of(selector: Selector, binning: Binning) -> int:
    """Returns that of its shortest wording."""
    length = len(binning.column.name) + WORD * selector.missing
    if binning.edges is None:
        listed = sum(value_length(binning, bucket) for bucket in selector.members if bucket < len(binning.values))
        # Of two wordings with as many values, that without a negation reads better.
        left_out = sum(value_length(binning, bucket) for bucket in range(len(binning.values))) - listed + WORD // 32
        if takes_new_values(selector, binning):
            return length + left_out
        if binning.lists_every_value and binning.is_yes is None:  # it may be printed as its complement
            return length + min(listed, max(left_out, WORD) + 1)
        return length + listed
    if selector.start == selector.stop:
        return length
    if isinstance(binning, RoundBinning):
        ends = int(binning.start_lengths[selector.start] + binning.stop_lengths[selector.stop])
    else:
        ends = WORD * ((selector.start > 0) + (selector.stop < binning.size - 1))
    return length + (ends or WORD)  # without an end, it says "is not missing"


def value_length(binning: Binning, bucket: int) -> int:
    return sum(WORD + len(str(value)) for value in binning.values[bucket])


def takes_new_values(selector: Selector, binning: Binning) -> bool:
    """Tells whether a set has the bucket of all other values, and so must be worded by what it leaves out."""
    return binning.edges is None and len(binning.values) in selector.members[-1:]
