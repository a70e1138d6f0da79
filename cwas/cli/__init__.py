"""The ``cwas`` command. Each subcommand is a module with a `command`, which imports the heavy parts."""

import sys
from collections.abc import Sequence

import click

from cwas import __version__
from cwas.cli import demo, edit, evaluate, inspect, measure, notes, practice, separate
from cwas.cli.common import FAILED, INTERRUPTED, USAGE, report_error, reporting_warnings
from cwas.cli.process import own_arguments, prepare_process
from cwas.core.errors import CwasError, OptionError


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """The most used first, not by name."""
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=[module.command for module in (separate, practice, edit, inspect, notes, measure, evaluate, demo)],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, message="cwas %(version)s")
def app() -> None:
    """Separate pitched instruments playing together into notes and parts."""


def _run(arguments: list[str]) -> int:
    """As calling `app`, which would itself print and exit on Ctrl-C and on a broken pipe."""
    try:
        with app.make_context("cwas", list(arguments)) as context:
            return app.invoke(context) or 0
    except click.exceptions.Exit as done:  # after --help or --version
        return done.exit_code


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    arguments = own_arguments() if arguments is None else list(arguments)
    try:
        with prepare_process(), reporting_warnings():
            status = _run(arguments or ["--help"])
            sys.stdout.flush()
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "cwas"
        report_error(f"{error.format_message().rstrip('.')} (see '{command} --help')")
        return USAGE
    except CwasError as error:
        report_error(error)
        return USAGE if isinstance(error, OptionError) else FAILED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        return FAILED
    except Exception as error:
        report_error(error)
        return FAILED
    except KeyboardInterrupt:
        status = INTERRUPTED
    if status == INTERRUPTED:
        report_error("interrupted")
    return status if arguments else USAGE
