// Package httpapi serves a host's HTTP routes. It is part of the server and no
// API.
//
// The gateway keeps no data and knows no routing: it turns each request into
// calls of a thin client, and the client's errors into statuses. A write that
// is answered with any error but 504 was not applied.
//
// Everything is bounded: the wait for the cluster, the wait for a peer that
// stops sending or reading, and the requests and bytes in flight.
package httpapi
