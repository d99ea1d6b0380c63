"""The tokens that are valid now. They are held in memory, so that access outlasts a database outage."""

from collections.abc import Sequence

from gradeline.settings import Holder, Token
from gradeline.store import tokens
from gradeline.store.database import Database


class Keyring:
    def __init__(self, declared: Sequence[Token], database: Database) -> None:
        self._database = database
        self._declared = {tokens.digest(t.secret.reveal()): Holder(name=t.name, role=t.role) for t in declared}
        self.refresh()

    def refresh(self) -> None:
        rows = tokens.listed(self._database)
        self._users = self._declared | {r.digest: Holder(name=r.name, role=r.role) for r in rows if not r.revoked_at}
        self.is_required = bool(rows or self._declared)  # revoking the last token must not open the door

    def user(self, token: str) -> Holder | None:
        return self._users.get(tokens.digest(token))
