package store

import (
	"errors"
	"time"
)

// failureGrace is how long work may go on after the disk has failed.
const failureGrace = 3 * time.Second

// ErrAbandoned says that the engine has not come to an end after a failure. It may still use its
// directory, so that must stay locked for as long as the process lives.
var ErrAbandoned = errors.New("the storage engine does not stop, so its directory stays locked until the process ends")

// AwaitUnlessStuck returns the outcome of opening or closing an engine, or ErrAbandoned if that has
// not come soon after failed is closed. Pebble retries a failing flush without end, and both
// its Open and a commit in a write stall wait for that flush.
func AwaitUnlessStuck(outcome <-chan error, failed <-chan struct{}) error {
	select {
	case err := <-outcome:
		return err
	case <-failed:
	}
	grace := time.NewTimer(failureGrace)
	defer grace.Stop()
	select {
	case err := <-outcome:
		return err
	case <-grace.C:
		return ErrAbandoned
	}
}
