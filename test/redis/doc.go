// Package redis tests the Redis gateway on whole hosts: over loopback with stock clients, and on the
// fake network for failures. The tests that need Debian's redis-server, redis-tools and python3-redis
// run only with -redis.tools.
package redis
