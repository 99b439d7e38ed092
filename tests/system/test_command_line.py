"""Help, mistakes, completion and the manuals: what needs no pool."""
import re
import shlex

import pytest

from support.help import commands, defaults, flags_in
from support.sandbox import SOURCE_TREE, prefix


def manual(name):
    """The installed page's source, without the escapes that only set type."""
    text = (prefix() / "share" / "man" / f"man{name[-1]}" / name).read_text()
    return re.sub(r"\\f[BIRP]|\\&", "", text).replace("\\-", "-")


def test_every_command_has_an_example_and_is_in_the_manual_with_its_options(sandbox):
    pages = manual("tierfs.8") + manual("tierfs-plan.8")
    sections = {part.partition("\n")[0].strip('"'): part
                for part in re.split(r"^\.S[SH] ", pages, flags=re.M)}
    names = commands(sandbox)
    assert {"init", "mount", "status", "disk add", "restore"} <= set(names)
    faults = []
    for name in names:
        text = sandbox.tierfs(*name.split(), "--help").stdout
        assert text.startswith(f"usage: tierfs {name}")
        assert f"tierfs {name}" in text.partition("\nexample:\n")[2]
        # What a group's commands share may be said once, under the group's name.
        section = sections.get(name, "") + sections.get(name.split()[0], "")
        faults += [f"the manual has no section '{name}'"] * (name not in sections)
        faults += [f"the manual lacks {name} {option}" for option in flags_in(text)
                   if not re.search(rf"{option}(?![\w-])", section)]
    groups = {name.split()[0] for name in names}
    faults += [f"the manual has a section on '{title}', which is no command" for title in sections
               if title.islower() and title not in {*names, *groups}]
    assert not faults, "\n".join(faults)


def test_the_manual_has_every_setting_with_its_default(sandbox):
    entries = re.findall(r'^\.TP\n\.BR ([\w.-]+) " \((.*)\)"$', manual("tierfs-settings.5"), re.M)
    assert dict(entries) == {name: value or "empty" for name, value in defaults(sandbox).items()}


def test_the_manual_of_tierd_has_its_options(sandbox):
    options = set(re.findall(r"--[a-z-]+", sandbox.run("tierd", "--help").stdout))
    assert "--socket" in options
    assert [option for option in options if option not in manual("tierd.8")] == []


@pytest.mark.parametrize("words, hint", [
    ("stauts /x", "did you mean 'status'?"),
    ("unmount /x", "did you mean 'umount'?"),
    ("disk repalce /x", "did you mean 'disk replace'?"),
    ("version", "did you mean '--version'?"),
    ("mount -o alow_other /x /y", "did you mean 'allow_other'?"),
    ("set /x intervall=5s", "did you mean 'backup.interval'?"),
    ("xyzzy", "see tierfs --help"),
    ("status --jsno /x", "did you mean --json?"),
    ("status --js /x", "no option --js"),
    ("init --back=file:///y /x", "no option --back"),
    ("status -q /x", "no option -q"),
    ("mount -fh /x /y", "no option -h"),
    ("mount /x /y -fo", "--options needs a value"),
    ("mount /x /y -fonosuchthing", "'nosuchthing'"),
    ("mount --options --help /x /y", "mount option '--help'"),
    ("status /x -- --json", "unexpected argument '--json'"),
    ("status --json=yes /x", "takes no value"),
    ("status --json --prometheus /x", "cannot be used together"),
    ("status", "too few arguments"),
    ("status /x /y", "unexpected argument '/y'"),
    ("init /x /y --backup", "--backup needs a value"),
    ("mount -o nosuchthing /x /y", "nosuchthing"),
    ("mount -o credentials=/keys /x /", "backup.credentials=FILE"),
    ("mount -o follow=yes file:///x /y", "as follow"),
    ("mount -o cache file:///x /y", "as cache=SIZE"),
    ("set /x backup.bandwidth=100Mb/s", "such as 20MB/s or 100Mbps"),
    ("get /x scrub.peroid", "did you mean 'scrub.period'?"),
    ("set /x backup.intervall=5s", "did you mean 'backup.interval'?"),
    ("set /x backup.interval=5", "not a duration"),
    ("set /x backup.interval", "KEY=VALUE"),
    ("set /x copies=1 copies=2", "twice"),
])
def test_bad_usage_gets_one_line_with_a_hint(sandbox, words, hint):
    assert hint in sandbox.refused(*words.split(), expect=2)


def test_options_may_follow_operands_even_with_posixly_correct(sandbox):
    result = sandbox.shell("POSIXLY_CORRECT=1 tierfs status /x --json --prometheus", expect=2)
    assert "cannot be used together" in result.stderr


def test_output_that_cannot_be_written_is_a_failure(sandbox):
    assert "No space left" in sandbox.shell("tierfs --help >/dev/full", expect=1).stderr


@pytest.mark.parametrize("line, offered", [
    ("tierfs sta", ["status"]),
    ("tierfs disk re", ["remove", "replace"]),
    ("tierfs status --pro", ["--prometheus"]),
    ("tierfs mount --fore", ["--foreground"]),
    ("tierfs disk list --j", ["--json"]),
    ("tierfs set /tank backup.inter", ["backup.interval="]),
    ("tierfs get /tank scatter", ["scatter-width"]),
    ("tierfs init --set cop", ["copies="]),
    ("tierfs disk set --medium s", ["ssd"]),
    ("tierfs help disk re", ["remove", "replace"]),
    ("tierfs set /tank cold.layout =", []),
    ("tierfs class --json c", []),
    ("tierfs status /ta", []),
])
def test_bash_completes_commands_options_and_settings(sandbox, line, offered):
    words = line.split()
    script = (f". {shlex.quote(str(prefix()))}/share/bash-completion/completions/tierfs\n"
              f"COMP_WORDS=({line}) COMP_CWORD={len(words) - 1}\n"
              f'_tierfs tierfs "{words[-1].strip("=")}" {words[-2]}; echo "${{COMPREPLY[@]}}"')
    assert sorted(sandbox.run("bash", "-c", script).stdout.split()) == offered


def test_the_readme_links_every_page_and_all_are_installed():
    installed = prefix() / "share" / "doc" / "tierfs"
    linked = set(re.findall(r"\]\((docs/[\w.-]+)\)", (installed / "README.md").read_text()))
    assert all((installed / page).is_file() for page in linked)
    assert linked == {f"docs/{page.name}" for page in (SOURCE_TREE / "docs").glob("*.md")}
