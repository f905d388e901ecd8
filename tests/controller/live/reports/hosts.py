"""A bounded sender and a counting receiver, for lab hosts."""

import select
import socket
import sys
import time

SO_RCVBUFFORCE = 33


def send(address, count, size, interval, *ports):
    """So many numbered datagrams to each port in turn. With an interval of 0, as fast as it can."""
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind(("", 40000))
        for number in range(int(count)):
            for port in ports:
                sender.sendto(number.to_bytes(4).ljust(int(size), b"."), (address, int(port)))
            if float(interval):
                time.sleep(float(interval))


def send_oddities(count):
    """So many frames each of IPv6, of IPv4 multicast, and of that and ARP with a VLAN tag."""
    multicast = "0800 4500001c 00000000 01110000 0a000401 e00000fb"
    (interface,) = (name for _, name in socket.if_nameindex() if "-eth" in name)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
        sender.bind((interface, 0))
        for rest in ("86dd 60000000 00003b01", multicast, f"8100 0005 {multicast}", "8100 0005 0806") * int(count):
            sender.send(bytes.fromhex(f"020000000001 020000000099 {rest}").ljust(64, b"\0"))


def sink(port):
    """Prints how many datagrams have come, for each line of input."""
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
        receiver.bind(("", int(port)))
        print("listening", flush=True)
        received = 0
        while select.select([sys.stdin], [], [], 240)[0] and sys.stdin.readline():
            while select.select([receiver], [], [], 0)[0]:
                receiver.recv(1)
                received += 1
            print(received, flush=True)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
