"""Delivers one receiver's outbox in order, retrying until each message is taken."""

import logging
import threading

import httpx
from sqlalchemy.exc import SQLAlchemyError

from gradeline.settings import Webhook
from gradeline.store import Store
from gradeline_adapters.webhooks import deliver

log = logging.getLogger(__name__)
_POLL_S = 0.2
_LONGEST_RETRY_S = 60.0


class Courier:
    def __init__(self, webhook: Webhook, store: Store) -> None:
        self.name, self._url, self._store = webhook.name, str(webhook.url), store
        self.problem = ""

    def run(self, stop: threading.Event) -> None:
        delay = _POLL_S
        with httpx.Client(trust_env=False) as client:
            while not stop.wait(delay):
                try:
                    problem = self._deliver_waiting(client)
                except SQLAlchemyError:
                    problem = "the outbox cannot be read"
                if problem and problem != self.problem:
                    log.warning("webhook %s: %s; retrying", self.name, problem)
                self.problem = problem
                delay = min(2 * delay, _LONGEST_RETRY_S) if problem else _POLL_S

    def _deliver_waiting(self, client: httpx.Client) -> str:
        for message in self._store.undelivered(self.name):
            if problem := deliver(client, self._url, message.message_id, message.body):
                return problem
            self._store.delivered(message.position)
        return ""
