"""Uses the gateway on the given port through python3-redis, with its default settings."""

import sys

import redis


def same(got, want):
    if got != want:
        raise SystemExit(f"got {got!r}, want {want!r}")


def refused(call, kind, text):
    try:
        call()
    except kind as error:
        same(text in str(error), True)
    else:
        raise SystemExit(f"no {kind.__name__} with {text!r}")


r = redis.Redis(host="127.0.0.1", port=int(sys.argv[1]))
same(r.ping(), True)
same(r.info()["redis_mode"], "standalone")
same(r.set("a", b"\x00\xff", ex=1000), True)
same(r.set("a", "other", nx=True), None)
same(r.getex("a", persist=True), b"\x00\xff")
same(r.ttl("a"), -1)
same(r.mset({"h": 1, "q": 2}), True)
same(r.mget("h", "missing", "q"), [b"1", None, b"2"])
same(r.incrbyfloat("q", 0.25), 2.25)
same(list(r.scan_iter(count=1)), [b"a", b"h", b"q"])
same(r.pipeline().incr("h").rename("h", "z").get("z").execute(), [2, True, b"2"])

pipe = r.pipeline(transaction=False)
for _ in range(3000):
    pipe.incr("n")
same(pipe.execute(), list(range(1, 3001)))

with r.pipeline() as pipe:
    pipe.watch("z")
    r.incr("z")
    pipe.multi()
    pipe.set("z", "lost")
    refused(pipe.execute, redis.WatchError, "changed")
same(r.get("z"), b"3")

refused(lambda: r.incr("a"), redis.ResponseError, "not an integer")
refused(lambda: r.hset("a", "b", "c"), redis.ResponseError, "unknown command 'HSET'")
same(r.flushdb(), True)
same(r.dbsize(), 0)
r.set("from-python", "done")
