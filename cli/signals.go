package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
)

// untilSignal runs work under a context that SIGINT or SIGTERM ends. A second
// signal abandons work, for the process to exit.
func untilSignal(work func(signalled context.Context) error) error {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- work(ctx) }()
	for {
		select {
		case err := <-done:
			return err
		case <-signals:
			if ctx.Err() != nil {
				return errors.New("stopped at once by a second signal: nothing acknowledged is lost, so start again when you like")
			}
			cancel()
		}
	}
}
