"""Writing and reading `fit.json`."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import (
    ValidationError,
)

from jaxplan import keys, limits
from jaxplan.calibration.estimate import Estimate, Outlook, People, Recent, Season
from jaxplan.calibration.observation import Paths
from jaxplan.calibration.signals import SERIES, SIGNALS
from jaxplan.epidemic.model import Disease
from jaxplan.errors import InputError
from jaxplan.fits.layout import DISEASE, FIRST_OUTLOOK, FORMAT, OUTLOOK, File, since_format_1
from jaxplan.names import check_regions, printable, quote

_AGAIN = "Run `jaxplan calibrate` to make it again."


def write_fit(fit: Mapping[str, Any]) -> str:
    """The text for the fields of a `Fit`, with a line to each part of a region."""
    estimate, settings = fit["estimate"], asdict(fit["outlook"])
    first = set(fit["disease"]) == set(DISEASE) and not (estimate.recent or estimate.season)
    first &= since_format_1(settings).items() <= settings.items()
    head = {
        "format": 1 if first else FORMAT,
        "credit": fit["credit"],
        "last_date": f"{fit['last_date']:%Y-%m-%d}",
        "notices": fit["notices"],
        "forecast": {key: settings[key] for key in (FIRST_OUTLOOK if first else OUTLOOK)},
    }
    regions = (_lines(_region(fit, index), "   ") for index in range(len(fit["regions"])))
    listed = ",\n".join(f"  {{\n{region}\n  }}" for region in regions)
    return f'{{\n{_lines(head, " ")},\n "regions": [\n{listed}\n ]\n}}\n'


def _lines(parts: Mapping[str, Any], indent: str) -> str:
    return ",\n".join(f'{indent}"{k}": {json.dumps(v, allow_nan=False)}' for k, v in parts.items())


def _region(fit: Mapping[str, Any], index: int) -> dict[str, Any]:
    estimate: Estimate = fit["estimate"]
    optional = {"recent": estimate.recent, "season": estimate.season}
    return {
        "name": fit["regions"][index],
        "population": fit["population"][index],
        "signals": [signal for signal, flags in fit["signals"].items() if flags[index]],
        "disease": {key: values[index] for key, values in fit["disease"].items()},
        "initial_exposed": estimate.initial_exposed[index],
        "knots": dict(zip(Paths._fields, estimate.knots[index].T.tolist(), strict=True)),
        "present": dict(zip(People._fields, estimate.present[index].tolist(), strict=True)),
        "anchor": estimate.anchor[index].tolist(),
        "covariance": estimate.covariance[index].tolist(),
        "volatility": estimate.volatility[index],
        "youth": estimate.youth[index],
        "dispersion": dict(zip(SERIES, estimate.dispersion[index].tolist(), strict=True)),
    } | {
        name: {key: values[index].tolist() for key, values in part._asdict().items()}
        for name, part in optional.items()
        if part is not None
    }


def read_fit(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a `Fit`."""
    name = printable(str(path))
    file = _parse(name, _text(name, Path(path)))
    regions = tuple(region.name for region in file.regions)
    check_regions(name, regions)

    def column(part: str, names: tuple[str, ...] = ()) -> np.ndarray:
        values = [getattr(region, part) for region in file.regions]
        return np.array([[value[key] for key in names] for value in values] if names else values)

    def optional(part: str, kind: Any) -> Any:
        if (values := [getattr(region, part) for region in file.regions])[0] is None:
            return None
        return kind(*(np.array([getattr(value, key) for value in values]) for key in kind._fields))

    disease = tuple(key for key in keys.keys_of(Disease) if key in file.regions[0].disease)
    signals = {s: np.array([s in region.signals for region in file.regions]) for s in SIGNALS}
    return {
        "regions": regions,
        "population": column("population"),
        "last_date": pd.Timestamp(file.last_date).as_unit("us"),
        "disease": dict(zip(disease, column("disease", disease).T, strict=True)),
        "signals": {signal: flags for signal, flags in signals.items() if flags.any()},
        "estimate": Estimate(
            initial_exposed=column("initial_exposed"),
            knots=column("knots", Paths._fields).swapaxes(1, 2),
            present=column("present", People._fields),
            anchor=column("anchor"),
            covariance=column("covariance"),
            volatility=column("volatility"),
            youth=column("youth"),
            dispersion=column("dispersion", SERIES),
            recent=optional("recent", Recent),
            season=optional("season", Season),
        ),
        "outlook": Outlook(**since_format_1(file.forecast) | file.forecast),
        "notices": tuple(map(printable, file.notices)),
        "credit": printable(file.credit),
    }


def _text(name: str, path: Path) -> str:
    try:
        limits.FILE_BYTES.check(name, path.stat().st_size)
        data = path.read_bytes()
        return data.decode(json.detect_encoding(data))
    except OSError as error:
        cause = f"the file cannot be read ({error.strerror})"
        raise InputError(name, cause, "Check the path, or run `jaxplan calibrate`.") from None
    except UnicodeError:
        raise InputError(name, "this is not a text file", _AGAIN) from None


def _parse(name: str, text: str) -> File:
    try:
        return File.model_validate_json(text)
    except ValidationError as error:
        faults = error.errors()
    for fault in faults:
        if fault["loc"] == ("format",) and fault["type"] != "missing":
            cause = f"the format is {quote(fault['input'])}, and this release reads up to {FORMAT}"
            raise InputError(name, cause, "Upgrade jaxplan, or calibrate again.")
    where = printable(".".join(map(str, faults[0]["loc"])))
    cause = f"the fit is damaged ({printable(faults[0]['msg'].removeprefix('Value error, '))})"
    raise InputError(f"{name}: {where}" if where else name, cause, _AGAIN)
