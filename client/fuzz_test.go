package client

import (
	"testing"

	"github.com/caracal-kv/caracal/lut"
)

func FuzzSession(f *testing.F) {
	var s Session
	s.see(7, lut.NthSchema(1).Key([]byte("k")))
	f.Add(s.Token())
	f.Fuzz(func(t *testing.T, token string) {
		s, err := ResumeSession(token)
		if err != nil {
			return
		}
		if again, err := ResumeSession(s.Token()); err != nil || again.after() != s.after() {
			t.Errorf("%q comes back as %+v, %v", token, again, err)
		}
	})
}
