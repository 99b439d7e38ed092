"""The planner's command line. The unit tests check its numbers in depth."""
import math

import pytest

MODELS = ["outage --trials 100", "mttf", "brick", "liquid", "liquid --simulate --years 2", "cost"]


def plan(sandbox, line):
    return sandbox.json("plan", *line.split(), "--json", expect=0)


def numbers(value):
    if isinstance(value, (dict, list)):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in numbers(item)]
    return [] if isinstance(value, str) else [value]


@pytest.mark.parametrize("line, expected", [
    ("outage --nodes 5000 --replicas 3 --scatter-width 10 --failed 1% --placement copyset",
     {"loss_probability": 0.00781, "copysets": 8334}),
    ("outage --nodes 9 --scatter-width 4 --failed 3 --placement window --trials 0",
     {"loss_probability": 54 / 84}),
    ("brick --nodes 6000 --replicas 3 --node-mttf 1000d --node-data 500GB --node-bandwidth 20MB "
     "--backbone 3GB --placement sequential", {"mttdl_years": 7.667e3}),
    ("brick --placement stripe --node-bandwidth 20MB/s --backbone 24Gbps",
     {"mttdl_years": 9.415e4, "stripes": 150}),
    ("liquid --nodes 402 --parity 134 --node-mttf 3y --repair-cycle 0.63y",
     {"mttdl_years": 3.68e9}),
    ("liquid --target-mttdl 3680000000y", {"repair_cycle_years": 0.63, "repair_gbps": 107.8}),
])
def test_the_command_gives_the_papers_figures(sandbox, line, expected):
    result = plan(sandbox, line)
    assert {key: result[key] for key in expected} == pytest.approx(expected, rel=0.02)


def test_the_simulator_matches_the_paper_and_outlasts_a_burst(sandbox):
    steady = plan(sandbox, "liquid --simulate --years 20")
    assert steady["mean_repair_gbps"] == pytest.approx(106, rel=0.15)
    regulated, fixed, reactive = plan(sandbox, "liquid --simulate --years 20 --burst 3")["methods"]
    assert regulated["losses"] == 0 < fixed["losses"]
    assert reactive["mean_repair_gbps"] > regulated["mean_repair_gbps"]


def test_a_backup_tier_is_safer_and_pmcr_is_cheaper(sandbox):
    years = [row["mttf_years"] for row in plan(sandbox, "mttf --nodes 4000")["placements"]]
    assert years == sorted(years) and years[3] > 50 * years[2]
    costs = {row["scheme"]: row["monthly_cost"] for row in plan(sandbox, "cost")["schemes"]}
    assert costs["pmcr"] < costs["tiered"] < costs["copyset"] == costs["three-way"]
    dear = plan(sandbox, "cost --tape-price 1000")["schemes"]
    assert min(dear, key=lambda row: row["monthly_cost"])["scheme"] == "three-way"


@pytest.mark.parametrize("line", [
    "outage --placement window --trials 1", "outage --scatter-width 200", "mttf --replicas 16",
    "brick --placement random --backbone 300GB", "liquid", "cost",
])
def test_a_million_nodes_overflow_nothing(sandbox, line):
    result = plan(sandbox, f"{line} --nodes 1000000")
    assert all(number is not None and 0 <= number < math.inf for number in numbers(result))


@pytest.mark.parametrize("line, name", [
    ("outage --nodes 2", "--nodes"),
    ("outage --nodes 9 --scatter-width 9", "--scatter-width"),
    ("outage --scatter-width 1", "--scatter-width"),
    ("outage --failed 101%", "--failed"),
    ("outage --nodes 10 --failed 11", "--failed"),
    ("outage --placement ring", "--placement"),
    ("outage --placement tiered --replicas 1", "--replicas"),
    ("outage --racks 3", "--racks"),
    ("outage --json --html page", "--html"),
    ("mttf --node-recovery 11y", "--node-recovery"),
    ("brick --nodes 3", "--replicas"),
    ("brick --backbone 0", "--backbone"),
    ("brick --correlation 1", "--correlation"),
    ("liquid --parity 402", "--parity"),
    ("liquid --node-mttf 3", "--node-mttf"),
    ("liquid --target-mttdl 1d", "--target-mttdl"),
    ("liquid --repair-cycle 1y --repair-rate 1GB", "--repair-rate"),
    ("liquid --burst 3", "--burst"),
    ("liquid --simulate --years 1e9", "--years"),
    ("liquid --simulate --nodes 6", "--small-code"),
    ("cost --ssd-price nan", "--ssd-price"),
    ("cost --third eu/de", "--third"),
])
def test_impossible_parameters_are_refused_by_name(sandbox, line, name):
    assert name in sandbox.refused("plan", *line.split(), expect=2)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_has_three_forms_and_states_its_assumptions(sandbox, model):
    first = plan(sandbox, model)["assumptions"][0]
    text = sandbox.tierfs("plan", *model.split()).stdout
    assert first in " ".join(text.split())
    assert max(map(len, text.splitlines())) <= 100
    assert sandbox.tierfs("plan", *model.split(), "--html", "page").stdout == ""
    page = (sandbox.path / "page").read_text()
    assert first in page and "<svg" in page and "nan" not in page


def test_a_page_goes_through_a_pipe_and_a_bad_path_is_named(sandbox):
    assert sandbox.tierfs("plan", "cost", "--html", "/dev/stdout").stdout.startswith("<!doctype")
    assert "absent/page" in sandbox.refused("plan", "cost", "--html", "absent/page", expect=1)
