"""Where the wearer is: in a named place, travelling, or elsewhere."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import asin, cos, radians, sin, sqrt

from patients.models import Location, Patient, Place

#: An older position is shown with its age, and does not choose a plan.
STALE_AFTER = timedelta(minutes=10)
#: Metres per second: 25 km/h, faster than anyone keeps running.
VEHICLE_SPEED = 7.0
_SPEED_SECONDS = 10
_EARTH_RADIUS = 6_371_000


@dataclass(frozen=True)
class Whereabouts:
    """The last known position. When it is stale, it is in no place and not travelling."""

    lat: float
    lon: float
    at: datetime
    stale: bool
    place: Place | None
    travelling: bool


def record_locations(fixes: Iterable[tuple[int, datetime, float, float]]) -> None:
    """Keep the newest of each patient's fixes, given as (patient id, time, lat, lon)."""
    ordered = sorted(fixes)
    if not ordered:
        return
    known = Location.objects.in_bulk({fix[0] for fix in ordered})
    moved = {}
    for patient_id, at, lat, lon in ordered:
        location = known.get(patient_id)
        if location is None:
            location = known[patient_id] = Location(
                patient_id=patient_id, anchor_at=at, anchor_lat=lat, anchor_lon=lon
            )
        elif at < location.at:
            continue
        _move(location, at, lat, lon)
        moved[patient_id] = location
    Location.objects.bulk_create(
        moved.values(),
        update_conflicts=True,
        unique_fields=["patient"],
        update_fields=["at", "lat", "lon", "speed", "anchor_at", "anchor_lat", "anchor_lon"],
    )


def _move(location: Location, at: datetime, lat: float, lon: float) -> None:
    location.at, location.lat, location.lon = at, lat, lon
    elapsed = at - location.anchor_at
    if elapsed.total_seconds() >= _SPEED_SECONDS:
        metres = distance(location.anchor_lat, location.anchor_lon, lat, lon)
        location.speed = 0 if elapsed > STALE_AFTER else metres / elapsed.total_seconds()
        location.anchor_at, location.anchor_lat, location.anchor_lon = at, lat, lon


def whereabouts(patient: Patient | int, now: datetime) -> Whereabouts | None:
    """Where the patient last was, or None if no device has ever said."""
    last = Location.objects.filter(patient=patient).first()
    if last is None:
        return None
    stale = now - last.at > STALE_AFTER
    travelling = not stale and last.speed >= VEHICLE_SPEED
    place = None if stale or travelling else _place_at(last)
    return Whereabouts(last.lat, last.lon, last.at, stale, place, travelling)


def _place_at(location: Location) -> Place | None:
    """The smallest place that holds the position, so that a school may lie inside a town."""
    for place in Place.objects.filter(patient_id=location.pk).order_by("radius", "id"):
        if distance(place.lat, place.lon, location.lat, location.lon) <= place.radius:
            return place
    return None


def distance(lat1: float, lon1: float, lat2: float, lon2: float) -> float:
    """Metres along the Earth's surface, by the haversine formula."""
    north, east = sin(radians(lat2 - lat1) / 2), sin(radians(lon2 - lon1) / 2)
    chord = north**2 + cos(radians(lat1)) * cos(radians(lat2)) * east**2
    return 2 * _EARTH_RADIUS * asin(min(1, sqrt(chord)))


def map_link(lat: float, lon: float) -> str:
    """A link that opens any phone's map, with coordinates that can be read out to an ambulance."""
    return f"https://maps.google.com/?q={lat:.5f},{lon:.5f}"
