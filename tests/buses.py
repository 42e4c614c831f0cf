"""An emulated instrument behind as much of VXI-11 and HiSLIP as pyvisa uses, on loopback."""

import socketserver
import struct
import threading
from contextlib import contextmanager


@contextmanager
def served(instrument, bus):
    """Gives the resource name."""

    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self):
            {"VXI-11": _vxi11, "HiSLIP": _hislip}[bus](
                self.rfile.read, self.wfile.write, instrument
            )

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads, port = True, server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            place = f"127.0.0.1,{port}" if bus == "VXI-11" else f"127.0.0.1::hislip0,{port}"
            yield f"TCPIP::{place}::INSTR"
        finally:
            server.shutdown()


def _answer(instrument, message):
    replies = instrument.send(message)
    return b";".join(replies) + b"\n" if replies else b""


def _vxi11(read, write, instrument):
    incoming = outgoing = call = b""
    while len(mark := read(4)) == 4:
        call += read(int.from_bytes(mark) & 0x7FFFFFFF)
        if not mark[0] & 0x80:
            continue
        xid, procedure, body, call = call[:4], int.from_bytes(call[20:24]), call[40:], b""
        result = struct.pack(">I", 0)
        if procedure == 10:  # create a link
            result += struct.pack(">3I", 1, 0, 2**12)
        elif procedure == 11:  # write
            flags, size = struct.unpack_from(">2I", body, 12)
            incoming, result = incoming + body[20 : 20 + size], result + struct.pack(">I", size)
            if flags & 8:
                incoming, outgoing = b"", _answer(instrument, incoming)
        elif procedure == 12:  # read
            size = int.from_bytes(body[4:8])
            part, outgoing = outgoing[:size], outgoing[size:]
            result += (
                struct.pack(">2I", 1 if outgoing else 4, len(part)) + part + bytes(-len(part) % 4)
            )
        reply = xid + struct.pack(">5I", 1, 0, 0, 0, 0) + result
        write(struct.pack(">I", 0x80000000 | len(reply)) + reply)


def _hislip(read, write, instrument):
    def send(kind, parameter=0, payload=b""):
        write(struct.pack(">2sBBIQ", b"HS", kind, 0, parameter, len(payload)) + payload)

    incoming = b""
    while len(header := read(16)) == 16:
        _, kind, _, parameter, size = struct.unpack(">2sBBIQ", header)
        payload = read(size)
        if kind in (6, 7):  # data, and the end of data
            incoming += payload
            if kind == 7:
                if reply := _answer(instrument, incoming):
                    send(7, parameter, reply)
                incoming = b""
        elif kind == 15:  # the largest message
            send(16, 0, struct.pack(">Q", 2**12))
        else:  # opening either channel, and the two halves of a clear
            send({0: 1, 17: 18, 19: 23, 8: 9}[kind], 0x01000001 * (kind == 0))
