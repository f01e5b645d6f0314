"""A slow network on loopback, to put between a client and its scheduler."""

import asyncio
import threading
import time
from contextlib import closing, suppress
from urllib.parse import urlsplit


class Relay:
    """Passes bytes on to ``target`` and back, each way after half of ``round_trip`` seconds."""

    def __init__(self, target):
        self.round_trip = 0.0
        self.frozen = False  #: connections stay open, and nothing arrives
        self._port, self._ready = urlsplit(target).port, threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve()], daemon=True)
        self._thread.start()
        self._ready.wait()

    def close(self):
        """Cut every connection."""
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()

    async def _serve(self):
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        with closing(await asyncio.start_server(self._connect, "127.0.0.1", 0)) as server:
            self.address = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            self._ready.set()
            await self._closing.wait()

    async def _connect(self, from_client, to_client):
        with closing(to_client), suppress(OSError, asyncio.CancelledError):
            from_target, to_target = await asyncio.open_connection("127.0.0.1", self._port)
            ways = (from_client, to_target), (from_target, to_client)
            await asyncio.gather(*(self._carry(*way) for way in ways))

    async def _carry(self, reader, writer):
        under_way = asyncio.Queue()

        async def receive():
            while chunk := await reader.read(2**20):
                under_way.put_nowait((time.monotonic() + self.round_trip / 2, chunk))
            under_way.put_nowait(None)

        async def deliver():
            while parcel := await under_way.get():
                due, chunk = parcel
                await asyncio.sleep(due - time.monotonic())
                while self.frozen:
                    await asyncio.sleep(0.01)
                writer.write(chunk)
            writer.close()

        with closing(writer):
            await asyncio.gather(receive(), deliver())
