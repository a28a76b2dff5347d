package client_test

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

func ExampleDial() {
	address, stop := startCluster() // such as "127.0.0.1:7400"
	defer stop()

	// Calls retry until their context ends, so give it a deadline.
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	c, err := client.Dial(ctx, []string{address})
	check(err)
	defer func() { check(c.Close()) }()

	schemas, err := c.Schemas(ctx)
	check(err)
	fmt.Println(schemas[0].Name)
	// Output: default
}

func ExampleSchema_Put() {
	ctx, c, stop := connect()
	defer stop()
	s := c.Schema("default")

	version, err := s.Put(ctx, []byte("greeting"), []byte("hello"))
	check(err)
	record, err := s.Get(ctx, []byte("greeting"))
	check(err)
	fmt.Printf("%s %v\n", record.Value, record.Version == version)

	_, err = s.Get(ctx, []byte("farewell"))
	fmt.Println(errors.Is(err, kv.ErrNotFound))
	// Output:
	// hello true
	// true
}

func ExampleSchema_Put_conditional() {
	ctx, c, stop := connect()
	defer stop()
	s, key := c.Schema("default"), []byte("owner")

	version, err := s.Put(ctx, key, []byte("ada"), client.IfAbsent())
	check(err)
	// Of the writers who saw the same version, only the first succeeds.
	for _, name := range []string{"bob", "cy"} {
		_, err := s.Put(ctx, key, []byte(name), client.IfVersion(version))
		if errors.Is(err, kv.ErrConditionFailed) {
			fmt.Println(name, "came too late")
			continue
		}
		check(err)
		fmt.Println(name, "took over")
	}
	// Output:
	// bob took over
	// cy came too late
}

func ExampleSchema_Incr() {
	ctx, c, stop := connect()
	defer stop()

	// A missing key counts as zero.
	for _, by := range []int64{5, -2} {
		sum, err := c.Schema("default").Incr(ctx, []byte("visits"), by)
		check(err)
		fmt.Println(sum)
	}
	// Output:
	// 5
	// 3
}

func ExampleSchema_Scan() {
	ctx, c, stop := connect()
	defer stop()
	s := c.Schema("default")
	for _, key := range []string{"user/bob", "team/red", "user/cy", "user/ada"} {
		_, err := s.Put(ctx, []byte(key), nil)
		check(err)
	}

	users := kv.Prefix([]byte("user/"))
	for record, err := range s.Scan(ctx, users) {
		check(err)
		fmt.Printf("%s\n", record.Key)
	}
	for record, err := range s.Scan(ctx, users, client.Reverse(), client.Limit(1)) {
		check(err)
		fmt.Printf("the last is %s\n", record.Key)
	}
	// Output:
	// user/ada
	// user/bob
	// user/cy
	// the last is user/cy
}

func ExampleSchema_PutMany() {
	ctx, c, stop := connect()
	defer stop()
	s := c.Schema("default")

	_, err := s.PutMany(ctx, []kv.Pair{
		{Key: []byte("fr"), Value: []byte("Paris")},
		{Key: []byte("pe"), Value: []byte("Lima")},
	})
	check(err)
	records, err := s.GetMany(ctx, [][]byte{[]byte("pe"), []byte("xx"), []byte("fr")})
	check(err)
	for _, record := range records {
		if record == nil {
			fmt.Println("missing")
		} else {
			fmt.Printf("%s\n", record.Value)
		}
	}
	// Output:
	// Lima
	// missing
	// Paris
}

func ExampleClient_CreateSchema() {
	ctx, c, stop := connect()
	defer stop()

	spec := kv.SchemaSpec{Name: "users", SplitAt: [][]byte{[]byte("h"), []byte("p")}}
	check(c.CreateSchema(ctx, spec))
	partitions, err := c.Schema("users").Partitions(ctx)
	check(err)
	for _, p := range partitions {
		fmt.Printf("from %q to %q\n", p.Range.Start, p.Range.End)
	}
	fmt.Println(errors.Is(c.CreateSchema(ctx, spec), kv.ErrSchemaExists))
	// Output:
	// from "" to "h"
	// from "h" to "p"
	// from "p" to ""
	// true
}

// startCluster runs a cluster of one host in this process.
func startCluster() (address string, stop func()) {
	dir, err := os.MkdirTemp("", "caracal-example")
	check(err)
	h, err := host.Start(host.Config{Data: dir, Listen: "127.0.0.1:0", HTTP: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)})
	check(err)
	<-h.Joined()
	return h.Address(), func() { check(errors.Join(h.Close(), os.RemoveAll(dir))) }
}

// connect does what the example of Dial shows.
func connect() (ctx context.Context, c *client.Client, stop func()) {
	address, stopCluster := startCluster()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	c, err := client.Dial(ctx, []string{address})
	check(err)
	return ctx, c, func() {
		cancel()
		check(c.Close())
		stopCluster()
	}
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func ExampleSchema_Txn() {
	ctx, c, stop := connect()
	defer stop()
	s, claim, count := c.Schema("default"), []byte("names/ada"), []byte("count")

	for range 2 {
		result, err := s.Txn(ctx, kv.Txn{
			If:   []kv.Condition{kv.Absent(claim)},
			Then: []kv.Op{kv.Incr(count, 1), kv.Put(claim, []byte("taken"))},
			Else: []kv.Op{kv.Get(claim)},
		})
		check(err)
		fmt.Println(result.Succeeded, string(result.Results[0].Value))
	}
	// Output:
	// true 1
	// false taken
}

func ExampleSchema_Update() {
	ctx, c, stop := connect()
	defer stop()
	s := c.Schema("default")
	_, err := s.Put(ctx, []byte("todo/1"), []byte("feed the cat"))
	check(err)

	check(s.Update(ctx, func(tx *client.Tx) error {
		job, err := tx.Get([]byte("todo/1"))
		if err != nil {
			return err
		}
		tx.Delete(job.Key)
		tx.Put([]byte("done/1"), job.Value)
		return nil
	}))
	for record, err := range s.Scan(ctx, kv.Range{}) {
		check(err)
		fmt.Printf("%s: %s\n", record.Key, record.Value)
	}
	// Output: done/1: feed the cat
}

func ExampleSchema_Watch() {
	ctx, c, stop := connect()
	defer stop()
	s := c.Schema("default")
	_, err := s.Put(ctx, []byte("flags/dark"), []byte("on"))
	check(err)

	for event, err := range s.Watch(ctx, kv.Prefix([]byte("flags/")), client.Contents()) {
		check(err)
		fmt.Printf("%s %q\n", event.Kind, event.Record.Key)
		if event.Kind == kv.EventDelete {
			break
		}
		if event.Kind == kv.EventReady {
			_, err = s.Delete(ctx, []byte("flags/dark"))
			check(err)
		}
	}
	// Output:
	// put "flags/dark"
	// ready ""
	// delete "flags/dark"
}
