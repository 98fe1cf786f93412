"""Functions that are compiled only as parts of kernels."""

import gc

import pytest

from pdm.runtime.jit import inline, kernel, piece


@inline
def halved(number):
    return number / 2


@piece
def checked_half(number):
    if number < 0:
        raise ValueError("negative")
    return halved(number)


@kernel
def quarter(number):
    return checked_half(checked_half(number))


def test_a_piece_serves_python_as_well_as_kernels():
    assert (quarter(3.0), checked_half(3.0), halved(3.0)) == (0.75, 1.5, 1.5)


def test_an_error_in_a_piece_reaches_the_caller_of_its_kernel():
    with pytest.raises(ValueError, match="negative"):
        quarter(-1.0)


def test_compiling_leaves_the_garbage_collector_on():
    quarter.recompile()
    assert quarter(1) == 0.25
    assert gc.isenabled()
