"""The demo's own process: it enrols the simulated patients, and then acts as their wearables."""

import django

if __name__ == "__main__":
    django.setup()

    from operations.demo import wearables

    wearables.stream(wearables.enrol())
