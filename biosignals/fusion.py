"""Rebuild the coefficients of ``fusion``: python -m biosignals.fusion DATA."""

import argparse
from pathlib import Path

from biosignals.detectors.fusion import coefficients
from biosignals.errors import BadInput

try:
    from biosignals.detectors.fusion.training.corpus import FOLDS, SETS, gather
    from biosignals.detectors.fusion.training.fitting import fit
except ModuleNotFoundError as missing:
    raise SystemExit(
        f"Refitting fusion needs SciPy and scikit-learn, which Ictal's dev extra has ({missing}). "
        "Run: pip install scipy scikit-learn"
    ) from None


def main() -> None:
    """Fit once to everything, and once without each fold for cross-validation."""
    parser = argparse.ArgumentParser(prog="python -m biosignals.fusion", description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder that holds {', '.join(SETS)}")
    parser.add_argument("--out", type=Path, default=coefficients.PATH, help="the file to write")
    arguments = parser.parse_args()
    try:
        corpus = gather(arguments.data)
    except BadInput as error:
        parser.error(str(error))
    parts = {coefficients.WHOLE: corpus} | {str(n): corpus.without(n) for n in range(FOLDS)}
    fits = {}
    for key, part in parts.items():
        fits[key] = fit(part)
        print(f"fitted {len(fits)} of {len(parts)}: thresholds {fits[key].thresholds}", flush=True)
    coefficients.save(fits, corpus.folds, arguments.out)


if __name__ == "__main__":
    main()
