"""`tierfs plan adaptive`, on made-up failure rates."""
import html

import pytest

# Failures a year in percent, by year of age.
RATES = {
    "Flat": [1.2, 1, 1, 1.1, 1.2, 1.3],
    "Ramp": [1, 1.5, 2.5, 4, 6, 9],
    "Tub": [4, 0.8, 0.7, 0.9, 3, 7],
    "Knee": [0.5, 0.5, 0.6, 3.5, 4, 4],
}


def summary(sandbox, rates):
    path = sandbox.directory() / "afr.csv"
    path.write_text("model,age_year,drive_days,failures\n" + "".join(
        f"{model},{year},3652500,{round(rate * 100)}\n"
        for model, by_year in rates.items() for year, rate in enumerate(by_year)))
    return path


def replay(sandbox, rates, *options):
    return sandbox.json("plan", "adaptive", "--afr", summary(sandbox, rates), "--json", *options)


@pytest.mark.parametrize("deployment, replay_seed", [("mixed", 1), ("step", 2), ("step", 3)])
def test_a_fleet_saves_space_within_the_cap_and_is_never_under_protected(sandbox, deployment,
                                                                         replay_seed):
    result = replay(sandbox, RATES, "--disks", 100000, "--years", 6, "--deployment", deployment,
                    "--seed", replay_seed)
    others = {row["policy"]: row for row in result["policies"]}
    assert 0.14 <= result["space_saved"] < others["ideal"]["space_saved"]
    assert 0 < result["peak_transition_io"] <= 0.05
    assert 0 < result["mean_transition_io"] <= 0.01
    assert result["underprotected_disk_days"] == 0
    assert (result["disks_emptied"] > 0) == (deployment == "mixed")
    assert result["disks_given_new_parity"] > 0
    assert others["reactive"]["peak_transition_io"] > 0.25
    assert others["fixed"]["space_saved"] == 0
    assert sum(row["step_disks"] + row["trickle_disks"] for row in result["models"]) == 100000


def test_the_planner_cannot_see_a_cliff_coming(sandbox):
    options = ("--deployment", "step", "--years")
    calm, cliff = {"A": [1, 1, 1, 1]}, {"A": [1, 1, 1, 90]}
    # The two part at 2.5 years.
    assert replay(sandbox, calm, *options, 2.5) == replay(sandbox, cliff, *options, 2.5)
    late = replay(sandbox, cliff, *options, 2.7)
    assert late["underprotected_disk_days"] > 0
    assert late["safety_valve_days"] > 0 and late["peak_transition_io"] > 0.05


@pytest.mark.parametrize("disks", [1, 200])
def test_too_few_disks_to_learn_from_stay_in_the_default_scheme(sandbox, disks):
    result = replay(sandbox, RATES, "--disks", disks, "--years", 2)
    assert result["space_saved"] == result["peak_transition_io"] == 0


def test_a_directory_of_daily_files_is_read(sandbox):
    folder = sandbox.directory()
    for day in range(8):
        (folder / f"2030-01-0{day + 1}.csv").write_text(
            "date,serial_number,model,failure,smart_9_raw\n" + "".join(
                f"x,s{disk},Daily 1,{int(disk == day)},{24 * day}\n" for disk in range(day, 5000)))
    result = sandbox.json("plan", "adaptive", "--afr", folder, "--years", 1, "--deployment", "step",
                          "--json")
    assert result["models"][0]["model"] == "Daily 1"
    # 8 failures in 39,972 drive days are 7.3% a year, and half the disks serve all of it.
    assert 4000 < result["models"][0]["failures"] < 7500


def test_the_page_has_plots_and_keeps_names_as_text(sandbox):
    page = sandbox.path / "page.html"
    sandbox.tierfs("plan", "adaptive", "--afr", summary(sandbox, {"<script>": [1, 2]}), "--years",
                   1, "--html", page)
    text = page.read_text()
    assert "rate of <script>" in html.unescape(text) and "<script>" not in text
    for wanted in ("Space saved", "Transition I/O", "reactive", "ideal", "fixed", "<svg"):
        assert wanted in text


def test_bad_input_is_refused_by_name(sandbox):
    good = summary(sandbox, RATES)
    bad = sandbox.path / "bad.csv"
    bad.write_text("model,age_year,drive_days,failures\nA,0,1000,1\nA,1,lots,1\n")
    thin = sandbox.path / "thin.csv"
    thin.write_text("model,age_year,drive_days,failures\nA,0,1000,1\n")
    for options, cause in [
        ([], "--afr"),
        (["--afr", "absent.csv"], "absent.csv"),
        (["--afr", bad], "bad.csv: line 3: drive_days"),
        (["--afr", thin], "too little evidence"),
        (["--afr", "/dev/zero"], "line 1"),
        (["--afr", good, "--disks", 0], "--disks"),
        (["--afr", good, "--years", 100], "--years"),
        (["--afr", good, "--peak-io", "0%"], "--peak-io"),
        (["--afr", good, "--scheme", "6"], "--scheme"),
    ]:
        assert cause in sandbox.refused("plan", "adaptive", *options)
