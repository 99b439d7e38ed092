"""Faults of every kind at once, with every claim put to the test (invariants 12 to 16)."""
import pytest

from simulation.run import simulate


def pytest_generate_tests(metafunc):
    first, count = metafunc.config.getoption("seed") or 1, metafunc.config.getoption("seeds")
    metafunc.parametrize("number", range(first, first + count))


@pytest.mark.first
@pytest.mark.timeout(600)
def test_no_claim_is_a_bluff_and_status_leads_back_to_health(sandbox, request, number):
    print(f"replay with -k simulation --seed {number} --seeds 1")
    simulate(sandbox, number, request.config.getoption("faults"))
