"""The server as a process of its own, which talks over standard input and output."""

import gc
import logging
import os
import sys
import threading

from pygls.exceptions import JsonRpcException

from gridlang.lsp.server import server

_STACK_BYTES = 16 << 20
"""On some systems a thread's stack is too small for Python's limit on recursion."""


def serve() -> None:
    # Nothing that a reader prints, and no child process, may get at the protocol's streams.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    log = logging.StreamHandler()
    log.addFilter(_is_fault)
    logging.basicConfig(format="%(message)s", handlers=[log])
    threading.stack_size(_STACK_BYTES)
    gc.freeze()
    # A full collection takes longer than a check, so the checker collects between keystrokes instead.
    gc.set_threshold(2_000_000)
    server.start_io(incoming, outgoing)
    sys.stderr.flush()
    # A thread may be deep in a large file, and Python would wait for it.
    os._exit(0 if server.has_shut_down else 1)


def _is_fault(record: logging.LogRecord) -> bool:
    """A refused rename is an answer, and to cancel what is already answered is no fault either."""
    is_answer = record.exc_info and isinstance(record.exc_info[1], JsonRpcException)
    return not is_answer and not record.getMessage().startswith("Cancel notification")
