// Importer uses the client from outside Caracal's module.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	c, err := client.Dial(ctx, os.Args[1:])
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	schema := c.Schema(kv.DefaultSchema)
	if _, err := schema.Put(ctx, []byte("note"), []byte("from another module")); err != nil {
		log.Fatal(err)
	}
	record, err := schema.Get(ctx, []byte("note"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", record.Value)
}
