"""The command client, the paper's client 2: it carries a `Typist`'s prompts to the server, and the answers back."""

import asyncio
from contextlib import closing
from typing import NoReturn

from eegbci_tf.speller.defaults import DEFAULT_STREAM
from eegbci_tf.speller.live import protocol
from eegbci_tf.speller.live.access import Address
from eegbci_tf.speller.live.protocol import ProtocolError, Refused
from eegbci_tf.speller.live.typist import Typist


async def run_client(typist: Typist, server: Address, stream: str = DEFAULT_STREAM) -> NoReturn:
    """Stay connected, and wait for a server that is away. Raises `Refused` if it will not take this client."""
    while True:
        try:
            link, welcome = await protocol.connect(server, "client", stream)
            with closing(link):
                typist.connected(welcome, link.send)
                while True:
                    message, _ = await link.receive()
                    if message["type"] == "error":
                        raise protocol.refusal(message)
                    typist.receive(message)
        except Refused as refusal:
            if not refusal.retry:
                raise
            typist.disconnected(str(refusal))
        except (OSError, ProtocolError):
            typist.disconnected()
        await asyncio.sleep(protocol.RETRY_SECONDS)
