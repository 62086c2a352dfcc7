"""Forwarding a board's EEG through a client, and connecting again whenever the board is lost."""

import logging
import threading
import time
from collections import Counter

from ictal_client.client import Client
from ictal_client.eeg import channels
from ictal_client.eeg.decoder import Decoder
from ictal_client.eeg.session import Session, connect
from ictal_client.eeg.source import Source
from ictal_client.eeg.timeline import Window
from ictal_client.messages import Samples

log = logging.getLogger(__name__)

#: BrainFlow often gives no error when a headband drops, so this long a silence counts as one.
SILENCE_SECONDS = 10.0
#: Finding a board and connecting to it may take this long.
CONNECT_SECONDS = 60.0
RETRY_SECONDS = 3.0
#: After a connection has lasted this long, a problem that comes back is logged again.
_STEADY_SECONDS = 60.0


class EegRelay:
    """Reads a board until ``stopping`` is set, or until a playback is over."""

    def __init__(self, client: Client, source: Source) -> None:
        self.stopping = threading.Event()
        #: The samples that were "good", "skipped" or "lost".
        self.counts: Counter[str] = Counter()
        self._client, self._source, self._board = client, source, source.board
        self._battery: float | None = None
        self._problems: set[str] = set()
        self._seems_well = self._has_told_of_skipping = False

    def run(self) -> None:
        if self._source.is_simulated:
            log.warning(
                "SIMULATED SIGNAL: %s reads nobody's brain, but Ictal takes it for real. "
                "It can show the patient as protected, and can alert their contacts.",
                self._source.name,
            )
        try:
            if self._source.samples is None:
                self._keep_reading()
            else:
                self._play_once()
        finally:
            counts = (self.counts[kind] for kind in ("good", "lost", "skipped"))
            log.info("Samples: %d good, %d lost, %d skipped.", *counts)

    def _keep_reading(self) -> None:
        while not self.stopping.is_set():
            try:
                self._read_one_connection()
            except OSError as error:
                if str(error) not in self._problems:
                    self._problems.add(str(error))
                    self._seems_well = False
                    log.warning("Cannot read %s, and will keep trying: %s", self._board.name, error)
            self.stopping.wait(RETRY_SECONDS)

    def _play_once(self) -> None:
        """Connecting again would start the file again, and repeat any alarm in it."""
        try:
            self._read_one_connection()
        except OSError as error:
            raise OSError(f"the playback broke off, and is not started again: {error}") from None
        if self._is_played:
            log.info("The playback is over.")

    @property
    def _is_played(self) -> bool:
        samples = self._source.samples
        return samples is not None and self.counts["good"] + self.counts["skipped"] >= samples

    def _read_one_connection(self) -> None:
        decoder, self._battery = Decoder(self._board, self._source.mains, self.counts), None
        with connect(self._source, self.stopping) as session:
            try:
                self._forward(session, decoder)
            finally:
                self._send(decoder.finish())

    def _forward(self, session: Session, decoder: Decoder) -> None:
        due, first_heard = time.monotonic() + CONNECT_SECONDS, None
        while not (self.stopping.is_set() or self._is_played):
            # The time is taken first, so that a stall of this process does not look like silence.
            now, good = time.monotonic(), self.counts["good"]
            for data, arrived, battery in session.read(timeout=0.2):
                # A board gives 0 until it has measured its battery.
                self._battery = round(battery) if 0 < battery <= 100 else self._battery
                self._send(decoder.add(data, arrived))
            if self.counts["good"] > good:
                due, first_heard = time.monotonic() + SILENCE_SECONDS, first_heard or now
                self._note_signal(now - first_heard)
            elif now > due:
                raise TimeoutError("it went silent" if first_heard else "it sends no EEG")
            if self.counts["skipped"] and not self._has_told_of_skipping:
                self._has_told_of_skipping = True
                log.warning("Skipping samples that make no sense.")

    def _note_signal(self, seconds: float) -> None:
        if not self._seems_well:
            self._seems_well, board = True, self._board
            log.info("Reading %s at %g Hz: %s", board.name, board.hz, channels.summary(board))
        if seconds > _STEADY_SECONDS:
            self._problems.clear()

    def _send(self, windows: list[Window]) -> None:
        # Head motion is left out. The detectors of wrist motion would run on it, and their verdicts
        # would count as proof that the wearer is protected.
        for start, values in windows:
            eeg = Samples(values.tolist(), self._board.hz, channels=list(self._board.channels))
            self._client.send(time=start, battery=self._battery, eeg=eeg)
