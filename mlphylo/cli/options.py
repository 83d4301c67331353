"""The panels of the help, and the options that commands share outside a group."""

from typing import Annotated

from typer import Option

INPUT, MODEL, TESTS, SEARCH, OUTPUT = "Input", "Model", "Tests", "Search", "Output"
BRANCHES, SELLA_HIRSH = "Branches", "Sella–Hirsh models"


def option(panel: str, text: str, *flags: str, metavar: str = "") -> object:
    """Describe an option, or without `metavar` a switch. A default worth knowing goes in `text`."""
    return Option(*flags, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


TreeFile = Annotated[str | None, option(INPUT, "The tree.", "--tree", "-t", metavar="FILE")]
Code = Annotated[
    str | None,
    option(INPUT, "Genetic code: NCBI number or name. Default 1.", "--code", metavar="N"),
]
ReadAs = Annotated[
    str | None, option(INPUT, "protein translates coding DNA.", "--as", metavar="TYPE")
]

Models = Annotated[
    list[str] | None,
    option(MODEL, "Model names, separated by commas.", "--model", "-m", metavar="MODELS"),
]
OneModel = Annotated[str | None, option(MODEL, "The model.", "--model", "-m", metavar="MODEL")]
Fix = Annotated[
    list[str] | None, option(MODEL, "Hold a parameter; repeatable.", "--fix", metavar="NAME=VALUE")
]


Seed = Annotated[int, option(SEARCH, "For random choices. Default 0.", "--seed", metavar="N")]

Criterion = Annotated[
    str, option(OUTPUT, "BIC (default), AIC or AICc.", "--criterion", metavar="NAME")
]
Overwrite = Annotated[bool, option(OUTPUT, "Replace earlier output.", "--overwrite")]
Json = Annotated[bool, option(OUTPUT, "Print JSON instead of tables.", "--json")]
