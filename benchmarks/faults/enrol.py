"""Enrols many simulated patients in one process, and prints their logins as JSON."""

import json
import sys

import django


def main(first: int, count: int) -> None:
    django.setup()
    from devices import broker
    from portal.enrolment import enroll, family_token

    made = []
    for number in range(first, first + count):
        # Neither area code is that of the stand-in's own number, which it refuses to text.
        phones = [f"+1{area}555{number:04d}" for area in (212, 303)]
        contacts = list(zip(("Mother", "Father"), phones, strict=True))
        new = enroll(f"Wearer {number}", contacts, simulated=True)
        login = [new.device.username, new.password, new.device.topic]
        made.append(
            {
                "patient": new.patient.pk,
                "device": new.device.pk,
                "phone": phones[0],
                "login": login,
                "token": family_token(new.patient),
            }
        )
    if not broker.wait_until_accepted(*made[-1]["login"][:2], seconds=90):
        sys.exit("The broker does not admit the new devices.")
    print(json.dumps(made))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
