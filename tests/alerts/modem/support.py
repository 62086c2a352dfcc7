"""A story in which the modem's process takes its turn beside the alert worker."""

from datetime import timedelta

from django.utils import timezone

from alerts import worker
from alerts.delivery import providers, readiness
from alerts.modem.service import Service
from patients.models import Fault
from tests.alerts.support import Story

INDIA = "+919876543210"


class ModemStory(Story):
    def __init__(self, story, modem, service):
        vars(self).update(vars(story))
        self.modem, self.service, self.is_running = modem, service, True

    def settle(self):
        self.service.look_again()
        for _ in range(50):
            self._run_modem()
            super().settle()
            if not self._run_modem() and not worker.due_since(timezone.now()):
                return
        raise AssertionError("the work never ends")

    def _run_modem(self):
        steps = 0
        while self.is_running and self.service.step():
            steps += 1
            assert steps < 200, "the modem's work never ends"
        return steps

    def jump(self, seconds):
        self.clock.move_to(timezone.now() + timedelta(seconds=seconds), tick=False)
        self.settle()

    def kill(self):
        """End the modem's process, with no chance to tidy up."""
        self.service.close()
        self.service, self.is_running = Service(str(self.modem.port)), False

    def faults(self):
        """The faults once the watchdog has probed for long enough, by kind."""
        for each in (providers.TWILIO, providers.MODEM):
            for _ in range(each.failed_probes if each.is_set_up else 0):
                if not providers.probe(each) and not providers.is_in_doubt(each, timezone.now()):
                    break
        readiness.check_faults()
        return {each.kind: each for each in Fault.objects.filter(closed_at=None, clear_since=None)}

    def sent(self, phone=None):
        return [text.body for text in self.modem.texts(phone)]

    def rung(self):
        return [call.to for call in self.modem.calls()]

    def text_back(self, phone, body, **options):
        self.modem.reply(phone, body, **options)
        self.settle()

    def key(self, phone, key="1"):
        self.modem.press(call := self.modem.calls(phone)[-1], key)
        self.settle()
        return call

    def listen(self, call, phrases=1):
        self.modem.answer(call)
        self.settle()
        for _ in range(phrases - 1):
            self.modem.finish_phrase()
            self.settle()
        return call.speech

    def carriers(self, channel):
        found = self.alert.deliveries.filter(channel=channel, contact=self.efua, topic="alert")
        return list(found.exclude(attempted_at=None).values_list("carrier", "status"))
