"""Runs a video-importer hook module for Deckwatch, which speaks the JSON lines of wire.ts to it.

The hooks in use were written for Python 2.7, so this runs there and on Python 3, with the standard
library alone.
"""

import argparse
import base64
import fcntl
import inspect
import json
import logging
import os
import pickle
import shelve
import sys
import threading
import traceback
import types

MYPY = False
if MYPY:
    from collections.abc import Callable, Iterator
    from typing import Any

if sys.version_info[0] >= 3:
    from collections.abc import MutableMapping
else:
    from collections import MutableMapping

REQUESTS_FD = 3
REPLIES_FD = 4
PICKLED = "__pickle__"
# Python 2 has types of their own for these.
UNICODE = type(b"".decode())
LONG = type(2**64)
# JavaScript, which keeps the values, would round a larger number.
LARGEST_NUMBER = 2**53

sending = threading.RLock()


def encode(value):
    # type: (Any) -> Any
    """A value as JSON. What JSON would alter, such as a tuple or a date, travels as a pickle."""
    if isinstance(value, bytes) and UNICODE is not str:
        text = value.decode("utf-8", "replace")
        value = text if text.encode("utf-8") == value else value
    if value is None or type(value) in (bool, UNICODE):
        return value
    if type(value) in (int, LONG, float) and abs(value) < LARGEST_NUMBER:
        return value
    if type(value) is list:
        return [encode(item) for item in value]
    if type(value) is dict and all(isinstance(key, (str, UNICODE)) for key in value):
        return {key: encode(item) for key, item in value.items()}
    return {PICKLED: base64.b64encode(pickle.dumps(value, 2)).decode()}


def decode(value):
    # type: (Any) -> Any
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, dict):
        if PICKLED in value:
            return pickle.loads(base64.b64decode(value[PICKLED]))
        return {decode(key): decode(item) for key, item in value.items()}
    # Python 2 hooks hash and join names as bytes.
    is_python2_text = isinstance(value, UNICODE) and UNICODE is not str
    return value.encode("utf-8") if is_python2_text else value


def send(kind, **fields):
    # type: (str, Any) -> None
    line = (json.dumps(dict(fields, type=kind)) + "\n").encode()
    with sending:
        while line:
            line = line[os.write(REPLIES_FD, line) :]


def readable(text):
    # type: (Any) -> Any
    return text.decode("utf-8", "replace") if isinstance(text, bytes) else text


class LogForwarder(logging.Handler):
    def emit(self, record):
        # type: (logging.LogRecord) -> None
        levels = [(logging.ERROR, "error"), (logging.WARNING, "warn"), (logging.INFO, "info")]
        level = next((name for least, name in levels if record.levelno >= least), "debug")
        try:
            send("log", level=level, text=readable(self.format(record)))
        except Exception:
            self.handleError(record)


class Shelf(MutableMapping):  # type: ignore[type-arg]
    """The importer's store. As with a shelve, reading gives a copy and only assignment stores."""

    def __init__(self, entries):
        # type: (dict[str, Any]) -> None
        self.entries = entries

    def __getitem__(self, key):
        # type: (str) -> Any
        return pickle.loads(pickle.dumps(self.entries[key], 2))

    def __setitem__(self, key, value):
        # type: (str, Any) -> None
        if not isinstance(key, (str, UNICODE)):
            raise TypeError("db keys must be strings")
        encoded = encode(value)
        send("put", key=key, value=encoded)
        self.entries[key] = decode(encoded)

    def __delitem__(self, key):
        # type: (str) -> None
        del self.entries[key]
        send("delete", key=key)

    def __iter__(self):
        # type: () -> Iterator[str]
        return iter(list(self.entries))

    def __len__(self):
        # type: () -> int
        return len(self.entries)

    def has_key(self, key):
        # type: (str) -> bool
        return key in self.entries

    def sync(self):
        # type: () -> None
        """Every change is stored as it is made."""

    close = sync


def parameters_of(function):
    # type: (Callable[..., Any]) -> tuple[list[str], bool]
    """A function's parameters by name, and whether it takes any other keyword."""
    if sys.version_info[0] >= 3:
        found = inspect.signature(function).parameters.values()
        names = [one.name for one in found if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
        return names, any(one.kind == one.VAR_KEYWORD for one in found)
    else:
        spec = inspect.getargspec(function)
        return spec.args[inspect.ismethod(function) :], spec.keywords is not None


def call_with_options(function, arguments, options):
    # type: (Callable[..., Any], list[Any], dict[str, Any]) -> Any
    names, takes_any = parameters_of(function)
    return function(*arguments, **{name: options[name] for name in options if takes_any or name in names})


class Bridge:
    """A method for each request."""

    def load(self, file, address, verbose):
        # type: (str, dict[str, Any], bool) -> list[str]
        self.address = address
        self.importer = argparse.Namespace(args=argparse.Namespace(**address))
        logging.getLogger().addHandler(LogForwarder())
        logging.getLogger().setLevel(logging.DEBUG if verbose else logging.INFO)
        sys.argv = [file]
        sys.path[0] = os.path.dirname(file)
        self.hook = sys.modules["hooks_module"] = types.ModuleType("hooks_module")
        self.hook.__file__ = file
        with open(file, "rb") as source:
            code = compile(source.read() + b"\n", file, "exec")
        exec(code, vars(self.hook))
        return [name for name, value in vars(self.hook).items() if callable(value)]

    def set_hook_data(self, data, first):
        # type: (dict[str, Any], bool) -> None
        given = {"logger": logging.getLogger()} if first else {}
        given.update(data)
        self.hook.set_hook_data(given)

    def register_camera(self, camera):
        # type: (str) -> Any
        config = call_with_options(self.hook.register_camera, [camera], self.address)
        return dict(config) if isinstance(config, MutableMapping) else config

    def post_video_content(self, video, location):
        # type: (list[Any], list[Any]) -> bool
        post = self.hook.post_video_content
        names = parameters_of(post)[0]
        # video-importer's manual and template put the address first, but its code passes it by keyword.
        if names[:2] == ["host", "port"]:
            arguments = [self.address["host"], self.address["port"]] + video + [tuple(location)]
            return bool(post(*arguments[: len(names)]))
        return bool(call_with_options(post, video, dict(self.address, location=tuple(location))))

    def assign_job_ids(self, db, unscheduled):
        # type: (dict[str, Any], list[Any]) -> dict[str, Any]
        job_id = self.hook.assign_job_ids(self.importer, Shelf(db), list(unscheduled))
        return {"jobId": job_id, "unscheduled": unscheduled}

    def register_jobs(self, db, jobs):
        # type: (dict[str, Any], list[Any]) -> bool
        result = self.hook.register_jobs(self.importer, Shelf(db), {tuple(job) for job in jobs})
        return result is None or bool(result)

    def read_shelve(self, file):
        # type: (str) -> dict[str, Any]
        return dict(shelve.open(file, "r"))  # noqa: SIM115


def explain(error):
    # type: (BaseException) -> Any
    if isinstance(error, SystemExit):
        return "it called sys.exit({!r})".format(error.code)
    summary = readable(traceback.format_exception_only(type(error), error)[-1]).strip()
    file, line, _, source = traceback.extract_tb(sys.exc_info()[2])[-1]
    if isinstance(error, EOFError) and any(word in (source or "") for word in ("input", "getpass")):
        return "it asked a question, which nobody can answer here; give the answer in its hook data"
    if isinstance(error, (SyntaxError, ImportError)):
        version = ".".join(str(part) for part in sys.version_info[:2])
        summary += ", under Python " + version + "; choose the interpreter that the hook was written for"
    if isinstance(error, SyntaxError):
        file, line = error.filename or file, error.lineno
    return readable(os.path.basename(file)) + ", line " + str(line) + ": " + summary


def main():
    # type: () -> None
    # A program that the hook starts must not hold these open after the hook has ended.
    for descriptor in (REQUESTS_FD, REPLIES_FD):
        fcntl.fcntl(descriptor, fcntl.F_SETFD, fcntl.FD_CLOEXEC)
    bridge = Bridge()
    for line in iter(os.fdopen(REQUESTS_FD, "rb").readline, b""):
        try:
            request = decode(json.loads(line.decode("utf-8")))
            send("result", value=encode(getattr(bridge, request.pop("call"))(**request)))
        except BaseException as error:
            problem = explain(error)
            send("log", level="debug", text=readable(traceback.format_exc()))
            send("failure", problem=problem)


if __name__ == "__main__":
    main()
