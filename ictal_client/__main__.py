"""``python -m ictal_client``: the relays, where only paho-mqtt is installed."""

import sys
from argparse import ArgumentParser

from ictal_client.commands import GARMIN, OSD


def main() -> None:
    parser = ArgumentParser("python -m ictal_client")
    choices = parser.add_subparsers(required=True, metavar="{osd,garmin}")
    for name, command in {"osd": OSD, "garmin": GARMIN}.items():
        own = choices.add_parser(name, help=command.help, description=command.help)
        own.set_defaults(command=command)
        command.add_arguments(own)
    options = parser.parse_args()
    try:
        options.command.run(vars(options))
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
