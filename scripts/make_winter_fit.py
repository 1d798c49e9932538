"""Make the winter demo's fit from the published counts.

    JAXPLAN_DATA=FOLDER python scripts/make_winter_fit.py

The folder holds `studies/six-states.toml` and the files that it names (see docs/validation.md).
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import jaxplan

CREDIT = (
    "Fitted by jaxplan to counts up to {:%Y-%m-%d} from The COVID Tracking Project at The Atlantic "
    "(covidtracking.com), licensed under CC BY 4.0. This file holds fitted parameters, not counts."
)
TARGET = Path(__file__).parents[1] / "jaxplan" / "example" / "winter-fit.json"


def main() -> None:
    if not os.environ.get("JAXPLAN_DATA"):
        sys.exit("Set JAXPLAN_DATA to the folder that holds data/ and studies/.")
    study = jaxplan.load_study(Path(os.environ["JAXPLAN_DATA"], "studies", "six-states.toml"))
    calibration = jaxplan.calibrate(study)
    fit = replace(calibration.fit, credit=CREDIT.format(calibration.fit.last_date))
    TARGET.write_text(fit.to_json(), encoding="utf-8")
    print(calibration.errors.to_string(index=False))


if __name__ == "__main__":
    main()
