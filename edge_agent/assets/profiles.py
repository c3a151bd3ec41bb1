"""The profiles of all models that the gateway has run.

They are stored so that readings can still be taken and interpreted when a model's file is gone.
"""

import json
import math
from dataclasses import asdict, replace

from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Columns, Reading
from edge_agent.store.database import Store
from edge_agent.store.records import KeyValues, Row

_STORED = "columns", "time_unit", "horizon", "typical_life", "typical_step", "signals"


class Profiles(dict[str, Profile]):
    """By the model's checksum."""

    def __init__(self, saved: KeyValues) -> None:
        for checksum, text in saved.under("profile").items():
            fields = json.loads(text)
            columns = fields.pop("columns")
            columns |= {key: tuple(columns[key]) for key in ("readings", "conditions")}
            self[checksum] = Profile(columns=Columns(**columns), **fields)

    def add(self, store: Store, checksum: str, profile: Profile) -> None:
        if checksum not in self:
            self[checksum], fields = profile, asdict(profile)
            store.put(f"profile/{checksum}", {key: fields[key] for key in _STORED})

    def reading(self, row: Row, columns: Columns) -> Reading:
        """A row's reading in these columns. It may have been stored for a model with others."""
        reading, wanted = row.reading(), columns.inputs
        stored = self[row.model].columns.inputs if row.model in self else wanted
        if stored == wanted and len(wanted) == len(reading.values):
            return reading
        by_name = dict(zip(stored, reading.values, strict=False))
        return replace(reading, values=tuple(by_name.get(name, math.nan) for name in wanted))
