import asyncio
import threading
from itertools import count

from gradeline.api.shared_reads import SharedReads


def test_equal_requests_share_a_reading_but_none_that_began_before_them():
    reads, numbers, has_begun, may_end = SharedReads(), count(), threading.Event(), threading.Event()

    def fetch():
        number = next(numbers)
        has_begun.set()
        may_end.wait(30)
        return number

    def ask(key="open"):
        return asyncio.create_task(reads.read(key, fetch, 0.01))

    async def run():
        gone, first, second = ask(), ask(), ask()
        await asyncio.sleep(0)
        gone.cancel()  # a client that hangs up takes nothing from the others
        await asyncio.to_thread(has_begun.wait, 30)
        later, other = ask(), ask("closed")
        may_end.set()
        assert [await first, await second] == [0, 0] and {await later, await other} == {1, 2}

    asyncio.run(run())
