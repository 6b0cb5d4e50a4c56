"""All that a result depends on, as plain data for its file."""

import functools
import hashlib
import inspect
import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar

from koral.observing import camera, medium, mosaic, rays
from koral.observing.camera import Sky
from koral.observing.results import Result
from koral.observing.source import Source
from koral.output.records import Record, to_record

Arguments = ParamSpec("Arguments")
Kind = TypeVar("Kind", bound=Result)
LONGEST = 4096  # characters of a list that is written out


def recorded(trace: Callable[Arguments, Kind]) -> Callable[Arguments, Kind]:
    """Enters all of a trace's arguments in its result's `setting.record`, so none is forgotten."""

    @functools.wraps(trace)
    def recording(*given: Arguments.args, **named: Arguments.kwargs) -> Kind:
        result, arguments = trace(*given, **named), inspect.signature(trace).bind(*given, **named)
        setting = replace(result.setting, record=_record(**arguments.arguments))
        return replace(result, setting=setting)

    return recording


def _record(source: Source, units: str, view: Any = None, **arguments: Any) -> Record:
    """Without `units`, since files are in cgs whatever those are."""
    if isinstance(view, Sky):
        arguments |= {"inclination": view.inclination[0], "azimuth": view.azimuth[0]}
    elif view is not None:
        arguments["camera"] = view
    method = rays.limits() | {
        "spiral_rays": camera.SPIRAL_RAYS,
        "colour_factor": medium.COLOUR_FACTOR,
        "tolerance": mosaic.ALL_LIGHT._asdict(),
        "band_tolerance": mosaic.ONE_BAND._asdict(),
        "finest_search": mosaic.FINEST_SEARCH,
    }
    flow = source.record(of_all=arguments.get("travel_time", False))
    return abridged(to_record(arguments | flow | {"method": method}))


def abridged(record: Any) -> Any:
    """A long list of numbers, such as a table's, is given by its SHA-256."""
    if isinstance(record, dict):
        return {key: abridged(value) for key, value in record.items()}
    if not isinstance(record, list):
        return record
    text = json.dumps(record)
    if len(text) > LONGEST and "{" not in text:
        return {"kind": "digest", "sha256": hashlib.sha256(text.encode()).hexdigest()}
    return [abridged(item) for item in record]
