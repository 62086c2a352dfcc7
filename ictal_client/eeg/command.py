"""The ``eeg`` command. Its imports at the top need neither BrainFlow nor NumPy."""

from argparse import ArgumentParser

from ictal_client.eeg import library
from ictal_client.relay import Options, RelayCommand, add_login, local_detector, run_relay


class _Eeg(RelayCommand):
    help = (
        "Forward an EEG headband that BrainFlow reads, such as a Muse or an OpenBCI board. "
        "Example arguments: muse-2 --credentials device.json"
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("board", nargs="?", help="such as muse-2, cyton, synthetic or playback")
        add("--list", action="store_true", help="list the boards, with their rates and channels")
        add("--serial-port", metavar="PORT", help="of the board or its dongle, like /dev/ttyUSB0")
        add("--address", help="the board's Bluetooth address (default: the first that is found)")
        add("--serial-number", metavar="NAME", help="or its name, such as Muse-1A2B")
        add("--ip", metavar="ADDRESS", help="of a board on Wi-Fi")
        add("--ip-port", metavar="PORT", type=int, help="for a board on Wi-Fi")
        add("--other-info", metavar="TEXT", help="BrainFlow's other_info, for a board that has one")
        add("--file", help="for playback: a recording in BrainFlow's format")
        add("--master", metavar="BOARD", help="for playback and streaming: the samples' own board")
        add("--channels", default="", help="like AF7,AF8 or 1=Fp1,2=Fp2 (default: all)")
        add("--mains", type=int, choices=(50, 60), help="take out moderate hum of this frequency")
        add_login(parser)
        add("--detect", action="store_true", help="detect here too, even with no network")

    def run(self, options: Options, local_port: int = 1883) -> None:
        library.load()
        from ictal_client.eeg import boards, channels, relay, source

        if options["list"]:
            for board in boards.listed():
                print(f"{board.name:27}{board.hz:6g} Hz  {channels.summary(board)}")
            print(f"{boards.PLAYBACK} and {boards.STREAMING} take any of these as --master.")
            return
        if not options["board"]:
            raise ValueError("name a board, such as muse-2: --list shows them")
        chosen = source.from_flags(options)
        detector = local_detector() if options["detect"] else None
        run_relay(lambda client: relay.EegRelay(client, chosen), options, local_port, detector)


EEG = _Eeg()
