"""Every phrase from which Ictal makes the reason for an alarm.

A reason is stored, and sent to devices, as English: one phrase, or several joined by commas. To
translate it, the alerts app recognises these phrases in it. So a detector takes its words from
here, and a phrase that a release has stored stays here even when nothing uses it any more.
"""

#: All of the phrases. Those that hold another reason come first, and only they have a comma.
PHRASES: list[str] = []


def gettext_noop(phrase: str) -> str:
    """List a phrase. It has this name so that gettext's tools find the phrase too."""
    PHRASES.append(phrase)
    return phrase


BY_DEVICE_BECAUSE = gettext_noop("the device detected a seizure (%(reason)s)")
BUTTON_BECAUSE = gettext_noop("the help button was pressed (%(reason)s)")
BY_OSD = gettext_noop("%(reason)s, reported by OpenSeizureDetector")
COLLAPSED = gettext_noop("no movement after a convulsion, and %(reason)s")
FALL_AND = gettext_noop("a fall, %(reason)s")

# Movement
RHYTHMIC = gettext_noop("rhythmic shaking at %(hz).0f Hz for %(seconds).0f s")
SHAKING = gettext_noop("shaking")
SHAKING_FOR = gettext_noop("shaking for %(seconds).0f s")
SHAKING_FOR_AT_LEAST = gettext_noop("shaking for at least %(seconds).0f s")
SUDDEN_STILLNESS = gettext_noop("then sudden stillness")
EASED = gettext_noop("shaking has eased")
STRONG_MOVEMENT = gettext_noop("strong movement of %(g).1f g")
JOLT = gettext_noop("a fall or jolt of %(g).1f g")
LYING_STILL = gettext_noop("then lying still for %(seconds).0f s")
STILL_SECONDS = gettext_noop("no movement for %(seconds).0f s after a convulsion")
STILL_MINUTES = gettext_noop("no movement for %(minutes).0f minutes after a convulsion")
FOR = gettext_noop("for %(seconds).0f s")

# Muscles, skin and brain
MUSCLES_TENSE = gettext_noop("muscles tense")
MUSCLES_TENSE_FOR = gettext_noop("muscles tense for %(seconds).0f s")
TENSE_MUSCLES = gettext_noop("tense muscles")
SUDDEN_SWEATING = gettext_noop("sudden sweating")
NO_SWEATING = gettext_noop("no sweating")
SWEATING_UP = gettext_noop("sweating (up %(value).1f µS)")
SWEATING_LEVEL = gettext_noop("sweating: skin conductance is %(value).2f µS")
SWEATING_BURST = gettext_noop("a burst of sweating (%(value).2f µS) like those in past seizures")
TEMPERATURE = gettext_noop("temperature %(value).1f °C")
BRAIN_ACTIVITY = gettext_noop("brain activity like earlier seizures for %(seconds).0f s")

# Pulse and oxygen
PULSE = gettext_noop("pulse %(value).0f")
PULSE_AND_USUAL = gettext_noop("pulse %(value).0f (usually %(usual).0f)")
PULSE_ABOVE_REST = gettext_noop("pulse %(value).0f above rest")
PULSE_BELOW_REST = gettext_noop("pulse %(value).0f below rest")
PULSE_SLOW = gettext_noop("very slow pulse of %(value).0f for %(seconds).0f s")
PULSE_ROSE = gettext_noop("pulse rose suddenly from %(usual).0f to %(value).0f")
PULSE_ROSE_AT_REST = gettext_noop("pulse rose suddenly from %(usual).0f to %(value).0f at rest")
OXYGEN = gettext_noop("oxygen %(value).0f%%")
OXYGEN_DOWN = gettext_noop("oxygen down to %(value).0f%%")
PULSE_LOST = gettext_noop("the pulse can no longer be found")
OXYGEN_LOST = gettext_noop("the oxygen level can no longer be found")
LOW_FOR = gettext_noop("low for %(seconds).0f s")

# What a device or a person reports
BY_DEVICE = gettext_noop("the device detected a seizure")
BUTTON = gettext_noop("the help button was pressed")
ASKED = gettext_noop("%(name)s asked for help")
WITHDRAWN = gettext_noop("withdrawn by %(name)s")
FINE = gettext_noop("the wearer says that they are fine")
FROM_DIARY = gettext_noop("added to the diary")

# The relay for OpenSeizureDetector sends these. It may be installed without this package.
gettext_noop("a fall")
gettext_noop("an alarm")
gettext_noop("low oxygen")
gettext_noop("no oxygen reading")
gettext_noop("an abnormal pulse")
gettext_noop("no pulse reading")
