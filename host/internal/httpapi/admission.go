package httpapi

import (
	"context"
	"net"
	"net/http"

	"github.com/caracal-kv/caracal/internal/conns"
)

// connKey finds a request's *conns.Conn in its context.
type connKey struct{}

func withConn(ctx context.Context, raw net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conns.Of(raw))
}

// noteState keeps a connection with an open request, such as a watch, from being taken for idle.
func noteState(raw net.Conn, state http.ConnState) {
	conns.Of(raw).SetBusy(state == http.StateActive)
}

// admitConnection makes a request's connection a client of the host. If there is no room, the
// connection is closed after the answer. Health checks and metrics are served all the same, as a
// host that is full of clients is alive, and its operator needs to see it.
func admitConnection(w http.ResponseWriter, r *http.Request) error {
	conn, _ := r.Context().Value(connKey{}).(*conns.Conn)
	if conn.Admitted() {
		return nil
	}
	switch r.URL.Path {
	case "/healthz", "/readyz", "/metrics":
		if !conn.TryAdmitClient() {
			conn.AdmitGuest()
			w.Header().Set("Connection", "close")
		}
		return nil
	}
	err := conn.AdmitClient()
	if err != nil {
		w.Header().Set("Connection", "close")
	}
	return err
}
