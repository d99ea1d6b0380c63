"""One attempt to deliver a webhook, with the headers of Standard Webhooks."""

import time

import httpx

_TIMEOUT_S = 15.0


def deliver(client: httpx.Client, url: str, message_id: str, body: str) -> str | None:
    """None if the receiver took it; otherwise why not, without the URL, which may hold a secret."""
    headers = {"content-type": "application/json", "webhook-id": message_id, "webhook-timestamp": str(int(time.time()))}
    try:
        response = client.post(url, content=body, headers=headers, timeout=_TIMEOUT_S)
    except httpx.HTTPError as error:
        return type(error).__name__
    return None if response.is_success else f"HTTP {response.status_code}"
