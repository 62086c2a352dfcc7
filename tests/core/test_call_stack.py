"""A loop asks the operating system for no memory, however deeply it is called."""

import resource

import pytest

from core import call_stack

TURNS = 500


def nested_calls(count):
    return count and nested_calls(count - 1)


def page_faults_in_a_loop(depth):
    if depth:
        return page_faults_in_a_loop(depth - 1)
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    for _ in range(TURNS):
        nested_calls(5)
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before


def worst_depth(request=None):
    return max(page_faults_in_a_loop(depth) for depth in range(400))


def test_a_request_has_no_depth_at_which_each_call_maps_new_memory():
    if worst_depth() < TURNS:
        pytest.skip("This Python keeps its blocks of frames, so it has no such depth.")
    assert call_stack.middleware(worst_depth)(None) < TURNS
