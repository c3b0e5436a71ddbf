"""The names on indices and tensors. They are the same on every run.

Site indices and site tags are quimb's defaults, so our chains combine with users' own.
"""

from functools import lru_cache

STATE = "k{}"  # a site of the state; the row index of an operator
COLUMN = "b{}"  # the column index of an operator, or of C
SUMMED = "i{}"  # state indices that an equation sums over
SUMMED_TOO = "j{}"
ROW_OF_C = "m{}"  # an MPO needs a row index per site: m0 has size m, the others size 1
SITE_TAG = "I{}"

OUTPUT = "l"
ROW = "m"
WHITE_ROW = "w"  # the rows of a step after whitening
FACTOR_COLUMN = "g"  # the columns of a low-rank factor such as G
STORED_ROW = "h"  # the hyper-index that joins the stored rows of the square-root form
BASIS = "q"  # the columns of its isometry Q

Indices = tuple[str, ...]


def bond(name: str, site: int) -> str:
    """The bond of chain `name` between `site` and the next one."""
    return f"{name}:{site}-{site + 1}"


def within_frame(name: str) -> str:
    """The bond between the lead's own core and the frame of the first site."""
    return f"{name}:u"


@lru_cache(maxsize=512)
def chain_indices(name: str, sites: int, lead: Indices, legs: Indices) -> tuple[Indices, ...]:
    """Each core's indices, in the order (lead or left bond, legs, right bond)."""
    return tuple(
        (
            *((bond(name, site - 1),) if site else lead),
            *(leg.format(site) for leg in legs),
            *((bond(name, site),) if site < sites - 1 else ()),
        )
        for site in range(sites)
    )
