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
	// This outlasts the work, as what is printed after it may block too.
	first := make(chan os.Signal, 1)
	signal.Notify(first, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-first
		beginExit()
	}()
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

// onHangup calls react at each SIGHUP, which then no longer ends the process.
func onHangup(react func()) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		for range hangups {
			react()
		}
	}()
}
