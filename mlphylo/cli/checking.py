"""What every command checks before it runs: options given twice, and counts beyond reason."""

import copy
from typing import Any

from typer.core import TyperCommand

import mlphylo as ml
from mlphylo.cli.advice import advising
from mlphylo.cli.console import say_notes

# Where fitting/counts.py has a limit too, a test holds the two equal. It cannot be imported here.
LIMITS = {
    "--bootstrap": 100_000,
    "--changes": 1_000_000,
    "--copies": 200_000,
    "--extra-starts": 100_000,
    "--patience": 100_000,
    "--sites": 100_000_000,
}


class CheckedCommand(TyperCommand):
    """A command that names the values which a later one overrides, and refuses absurd counts."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments as Typer does, and then check them."""
        rest = super().parse_args(ctx, list(args))
        for flag, (*earlier, last) in self._values_given(ctx, args).items():
            if earlier:
                others = " or ".join(f"{flag} {value}" for value in earlier)
                say_notes([f"{flag} is given more than once. Used {flag} {last}, not {others}."])
            if flag in LIMITS and int(last) > LIMITS[flag]:
                raise ml.InputError(
                    f"{flag} {last} is past the limit of {LIMITS[flag]:,}. Give a smaller number."
                )
        return rest

    def invoke(self, ctx: Any) -> Any:
        """Run the command, whose messages may advise only its own flags."""
        with advising(ctx.find_root().command.commands, ctx.info_name):
            return super().invoke(ctx)

    def _values_given(self, ctx: Any, args: list[str]) -> dict[str, list[str]]:
        """Return every value of the options that take one, by parsing them as repeatable."""
        twin = copy.copy(self)
        twin.params = [copy.copy(parameter) for parameter in self.params]
        flags = {}
        for parameter in twin.params:
            takes_value = not getattr(parameter, "is_flag", True)
            if parameter.param_type_name == "option" and takes_value and not parameter.multiple:
                parameter.multiple = True
                flags[parameter.name] = parameter.opts[0]
        values = twin.make_parser(ctx).parse_args(list(args))[0]
        return {flag: values[name] for name, flag in flags.items() if name in values}
