package host_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
)

// A program runs a host of its own and counts its starts there.
func Example() {
	dir, err := os.MkdirTemp("", "caracal-example-")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	for range 2 {
		if err := run(dir); err != nil {
			fmt.Println(err)
		}
	}
	// Output:
	// start number 1
	// start number 2
}

func run(dir string) (err error) {
	// For one of several hosts, give fixed addresses, and Bootstrap or Join.
	h, err := host.Start(host.Config{
		Data:   dir,
		Listen: "127.0.0.1:0",
		HTTP:   "127.0.0.1:0",
		Log:    slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return err
	}
	defer func() {
		handover, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		err = errors.Join(err, h.Shutdown(handover))
	}()

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	select {
	case <-h.Joined():
	case <-h.Done(): // a program that runs for long keeps watching this
		return h.Err()
	case <-ctx.Done():
		return ctx.Err()
	}

	c, err := client.Dial(ctx, []string{h.Address()})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	starts, err := c.Schema(kv.DefaultSchema).Incr(ctx, []byte("starts"), 1)
	if err != nil {
		return err
	}
	fmt.Println("start number", starts)
	return nil
}
