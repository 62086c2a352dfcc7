"""`ictal evaluate`: score detectors side by side."""

import json
import os
from argparse import SUPPRESS, ArgumentParser
from pathlib import Path
from textwrap import wrap
from typing import Any

from biosignals.detectors import detector_classes
from biosignals.errors import BadInput
from biosignals.models import load_model
from biosignals.scoring.candidates import line_up
from biosignals.scoring.evaluation import REPEATS, WINDOW, Evaluation, check_scored, sources_in
from biosignals.scoring.loss import Loss
from biosignals.scoring.own_file import names_own_file
from biosignals.scoring.page import page_of
from biosignals.scoring.tables import TextTable, conditions_of, tables_of
from operations.management import arguments
from operations.management.base import IctalCommand
from operations.management.terminal import progress_bar, table_text


class Command(IctalCommand):
    help = "Score detectors side by side on labelled recordings. Each folder is one set."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("paths", nargs="*", type=Path, metavar="PATH", help="a recording, or a folder of them")
        add(
            "--detector",
            action="extend",
            nargs="+",
            default=[],
            metavar="NAME[:KEY=VALUE,...]",
            help="a detector to score, or your own as FILE.py:CLASS, with any settings of its own; "
            "repeat it to compare several",
        )
        add("--model", metavar="FILE", help="a model to score, in place of training per patient")
        add("--sum-axes", action="store_true", help="convert motion to |x|+|y|+|z| first")
        add("--magnitude", action="store_true", help="convert motion to its true magnitude first")
        add(
            "--plant",
            action="extend",
            nargs="+",
            default=[],
            type=Path,
            metavar="SET",
            help="a folder of daily life: score each seizure clip after ten random minutes of it",
        )
        add("--drop", type=float, default=0.0, metavar="SHARE", help="lose this share of windows")
        add("--window", type=float, default=WINDOW, metavar="SECONDS", help="a window's length")
        add(
            "--repeats",
            type=int,
            default=REPEATS,
            metavar="N",
            help="how many moments each clip is planted at, and how often its loss is drawn",
        )
        add("--seed", type=int, default=0, help="chooses the moments and the lost windows")
        add("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="processes to use")
        add("--json", action="store_true", help="print the report as JSON")
        add("--html", type=Path, metavar="FILE", help="also write the report as a page with plots")
        arguments.add_detector_arguments(parser)
        arguments.add_file_arguments(parser)
        # These abbreviations were in use before --magnitude and --repeats began the same way.
        add("--m", dest="model", help=SUPPRESS)
        add("--r", "--re", dest="resting", action="append", help=SUPPRESS)

    def handle(self, *args: Any, **options: Any) -> None:
        if options["jobs"] < 1:
            raise BadInput("--jobs must be at least 1")
        page: Path | None = options["html"]
        if page and (page.is_dir() or not page.parent.is_dir()):
            raise BadInput(f"cannot write {page}: name a file in a folder that exists")
        # --detector takes several names, so it also swallows any paths that come after it.
        names = [word for word in options["detector"] if not _is_path(word)]
        paths = [*options["paths"], *map(Path, filter(_is_path, options["detector"]))]
        candidates = line_up(
            names,
            arguments.parameters(options),
            load_model(options["model"]) if options["model"] else None,
            arguments.resting_levels(options),
        )
        if not paths:
            raise BadInput("name the recordings to score, or a folder of them")
        evaluation = Evaluation(
            candidates,
            options["sum_axes"],
            arguments.file_options(options),
            options["magnitude"],
            Loss(options["drop"], options["window"]),
            options["repeats"],
            options["seed"],
        )
        sources, lives = sources_in(paths), sources_in(options["plant"])
        with progress_bar("Scoring") as progress:
            report = evaluation.run(sources, options["jobs"], progress, lives)
        check_scored(report)

        if options["json"]:
            self.stdout.write(json.dumps(report))
        else:
            texts = [conditions_of(report), *map(_text, tables_of(report))]
            self.stdout.write("\n\n".join(filter(None, texts)))
        if page:
            try:
                page.write_text(page_of(report), "utf-8")
            except OSError as error:
                raise BadInput(f"cannot write {page}: {error.strerror}") from None


def _text(table: TextTable) -> str:
    rows = table_text(table.header, table.rows, table.labels)
    return "\n".join([table.title, rows, *wrap(table.note, 100)])


def _is_path(word: str) -> bool:
    names_detector = word.partition(":")[0] in detector_classes() or names_own_file(word)
    return not names_detector and Path(word).exists()
