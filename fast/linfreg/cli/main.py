"""The `linfreg` command."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from importlib import resources

from .approximate_command import approximate_command
from .arguments import parse_arguments, read_options
from .fit_command import fit_command
from .predict_command import predict_command
from .reading.options import ReadOptions
from .zone_command import zone_command

_DEMO = """\
21 days of a plant that oxidizes ammonia, from K. A. Brownlee, Statistical Theory and
Methodology in Science and Engineering, 2nd ed., 1965 (public domain).
"""


def main(argv: Sequence[str] | None = None) -> int:
    args = parse_arguments(list(sys.argv[1:] if argv is None else argv))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name may not suit the terminal
    try:
        if args.command == "demo":
            return _demo(args)
        if args.command == "approximate":
            return approximate_command(args, read_options(args))
        command = {"fit": fit_command, "predict": predict_command, "zone": zone_command}
        return command[args.command](args, read_options(args))
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        message = f"{error.filename or 'output'}: {error.strerror}."
    except (ValueError, ImportError) as error:
        message = str(error)
    except MemoryError:
        message = "the machine ran out of memory. A .npy file needs far less than text."
    print(f"linfreg: {message}", file=sys.stderr)
    return 2


def _demo(args: Namespace) -> int:
    if not (args.json or args.code):
        print(_DEMO)
    with resources.as_file(resources.files("linfreg.cli") / "data" / "stackloss.csv") as path:
        args.file = str(path)
        code = fit_command(args, ReadOptions())
    if not (args.json or args.code):
        print("\nFit your own data with: linfreg fit FILE")
    return code
