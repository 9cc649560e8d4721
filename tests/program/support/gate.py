"""Puts TLS and SASL in front of a plain Kafka broker, for the tests.

    gate.py PORT BROKER_HOST:PORT USER PASSWORD

It serves on loopback, with gate.pem and gate.key from the current folder. Answers that name the
broker are changed to name the gate, so that a client never goes round it.
"""

import asyncio
import base64
import contextlib
import hashlib
import hmac
import os
import ssl
import struct
import sys
from collections.abc import Generator

API_VERSIONS, SASL_HANDSHAKE, SASL_AUTHENTICATE = 18, 17, 36
SASL_AUTHENTICATION_FAILED = 58
PORT, BROKER = int(sys.argv[1]), sys.argv[2].split(":")
USER, PASSWORD = sys.argv[3].encode(), sys.argv[4].encode()

# Takes each token of the client, and gives the answer and whether it is now known to be the user.
Exchange = Generator[tuple[bytes, bool], bytes, None]


def plain() -> Exchange:
    token = yield b"", False
    if token.split(b"\0")[1:] == [USER, PASSWORD]:
        yield b"", True


def scram(digest: str) -> Exchange:
    """The server's side of RFC 5802."""
    first = (yield b"", False).split(b",", 2)[2]
    name, nonce = first.split(b",")
    salt = os.urandom(16)
    challenge = nonce + b"gate,s=" + base64.b64encode(salt) + b",i=4096"
    final, proof = (yield challenge, False).rsplit(b",p=", 1)
    salted = hashlib.pbkdf2_hmac(digest, PASSWORD, salt, 4096)
    client, server = (hmac.digest(salted, key, digest) for key in (b"Client Key", b"Server Key"))
    said = b",".join([first, challenge, final])
    signature = hmac.digest(hashlib.new(digest, client).digest(), said, digest)
    expected = bytes(a ^ b for a, b in zip(client, signature, strict=True))
    if name == b"n=" + USER and base64.b64decode(proof) == expected:
        yield b"v=" + base64.b64encode(hmac.digest(server, said, digest)), True


async def receive(reader: asyncio.StreamReader) -> bytes:
    return await reader.readexactly(int.from_bytes(await reader.readexactly(4)))


def sized(body: bytes, width: int = 4) -> bytes:
    return len(body).to_bytes(width) + body


def offer_sasl(answer: bytes) -> bytes:
    """Adds the two SASL requests to a version 3 answer to ApiVersions."""
    if answer[4:6] != b"\0\0":
        return answer
    end = 7 + 7 * (answer[6] - 1)
    ours = {SASL_HANDSHAKE: 1, SASL_AUTHENTICATE: 0}
    entries = [answer[start : start + 7] for start in range(7, end, 7)]
    entries = [entry for entry in entries if int.from_bytes(entry[:2]) not in ours]
    entries += [struct.pack(">hhhb", key, 0, newest, 0) for key, newest in ours.items()]
    return answer[:6] + bytes([len(entries) + 1]) + b"".join(entries) + answer[end:]


async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    broker, gate = (BROKER[0].encode() + port.to_bytes(4) for port in (int(BROKER[1]), PORT))
    with contextlib.suppress(EOFError, OSError), contextlib.closing(writer):
        while True:
            writer.write(sized((await receive(reader)).replace(broker, gate)))
            await writer.drain()


async def serve(client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
    broker, to_broker = await asyncio.open_connection(BROKER[0], int(BROKER[1]))
    exchange, known = plain(), False
    with (
        contextlib.suppress(EOFError, OSError),
        contextlib.closing(to_client),
        contextlib.closing(to_broker),
    ):
        while not known:
            request = await receive(client)
            key, number = int.from_bytes(request[:2]), request[4:8]
            body = request[10 + int.from_bytes(request[8:10]) :]
            if key == API_VERSIONS:
                to_broker.write(sized(request))
                answer = offer_sasl(await receive(broker))
            elif key == SASL_HANDSHAKE:
                exchange = plain() if body[2:] == b"PLAIN" else scram(f"sha{int(body[-3:])}")
                next(exchange)
                answer = number + struct.pack(">hi", 0, 1) + body
            elif key == SASL_AUTHENTICATE:
                try:
                    token, known = exchange.send(body[4:])
                    answer = number + struct.pack(">hh", 0, -1) + sized(token)
                except StopIteration:
                    code = SASL_AUTHENTICATION_FAILED.to_bytes(2)
                    answer = number + code + sized(b"wrong user or password", 2) + sized(b"")
            else:
                return
            to_client.write(sized(answer))
        await asyncio.gather(relay(client, to_broker), relay(broker, to_client))


async def main() -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("gate.pem", "gate.key")
    server = await asyncio.start_server(serve, "127.0.0.1", PORT, ssl=context)
    print("listening", file=sys.stderr, flush=True)
    await server.serve_forever()


asyncio.run(main())
