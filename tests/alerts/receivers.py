"""The far ends of the channels, on loopback: a web server and a mail server."""

import email
import email.policy
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer


@contextmanager
def _serving(server, **attributes):
    vars(server).update(attributes)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()


class _Web(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.headers, body))
        self.send_response(self.server.statuses.pop(0) if self.server.statuses else 200)
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *arguments):
        pass


def web_receiver(*statuses):
    """Has `url` and `requests`. It answers with these statuses, and then with 200."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Web)
    url = f"http://127.0.0.1:{server.server_port}/"
    return _serving(server, url=url, requests=[], statuses=list(statuses))


class _Mail(StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                content = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.mails.append(
                    email.message_from_bytes(content, policy=email.policy.SMTP)
                )
            self.wfile.write(b"550 unknown\r\n" if b"<nobody@" in line else b"250 ok\r\n")


def mail_receiver():
    """Has `port` and `mails`. It refuses mail for nobody@."""
    server = ThreadingTCPServer(("127.0.0.1", 0), _Mail)
    return _serving(server, port=server.server_address[1], mails=[])
