"""Seizure types, in the terms of the ILAE's 2025 classification (doi:10.1111/epi.18338)."""

#: Stored code to name, from the least to the most urgent.
SEIZURE_TYPES = {
    "unclassified": "unclassified",
    "absence": "absence",
    "myoclonic": "generalized myoclonic",
    "unknown-preserved-consciousness": "preserved consciousness, focal or generalized unknown",
    "focal-preserved-consciousness": "focal preserved consciousness",
    "epileptic-spasms": "epileptic spasms",
    "unknown-impaired-consciousness": "impaired consciousness, focal or generalized unknown",
    "focal-impaired-consciousness": "focal impaired consciousness",
    "atonic": "generalized atonic",
    "tonic": "generalized tonic",
    "clonic": "generalized clonic",
    # A wearable can say no more than this, since it does not see where a seizure began.
    "tonic-clonic": "bilateral tonic-clonic",
    "focal-to-bilateral-tonic-clonic": "focal-to-bilateral tonic-clonic",
    "generalized-tonic-clonic": "generalized tonic-clonic",
}
UNCLASSIFIED = "unclassified"
TONIC_CLONIC = "tonic-clonic"
CONVULSIVE = frozenset(code for code in SEIZURE_TYPES if code.endswith("tonic-clonic"))
#: The type of a fall, which may or may not have been a seizure. It is also its detector's name.
FALL = "fall"
#: Every reason for a fall begins so. A buzzer is told only a state and a reason.
FALL_REASON = "a fall"
#: What an event can be. A fall ranks lowest, so that one with a seizure counts as that seizure.
EVENT_TYPES = {FALL: "fall", **SEIZURE_TYPES}


def urgency(code: str) -> int:
    """A rank by which the more urgent of two types can be chosen."""
    return list(EVENT_TYPES).index(code)
