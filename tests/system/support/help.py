"""What the program's own help says that it has."""
import re


def commands(sandbox):
    listing = sandbox.tierfs("--help").stdout.partition("commands:\n")[2].partition("\n\n")[0]
    return [re.split(r"  +", line.strip())[0] for line in listing.splitlines()]


def flags_in(help_text):
    """Both the short and the long ones."""
    listing = help_text.partition("\noptions:\n")[2].partition("\nexample:\n")[0]
    found = re.findall(r"^  (?:(-.), )?(--[\w-]+)", listing, flags=re.M)
    return [flag for pair in found for flag in pair if flag]


def defaults(sandbox):
    lines = sandbox.tierfs("help", "settings").stdout.splitlines()
    return dict(line.split("=", 1) for line in lines)
