package redis

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/kv"
)

func TestGoRedisWorksInBothProtocols(t *testing.T) {
	r := newRig(t)
	older := goredis.NewClient(&goredis.Options{Addr: r.hosts[1].RedisAddress(), Protocol: 2, ClientName: "older"})
	defer func() { _ = older.Close() }()
	ctx, later := r.ctx(), time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, c := range []*goredis.Client{r.stock(0), older} {
		answers(t, c.Ping(ctx), "PONG")
		answers(t, c.Set(ctx, "a", "\x00\r\n\xff", time.Hour), "OK")
		answers(t, c.SetNX(ctx, "a", "other", 0), false)
		answers(t, c.Append(ctx, "a", "!"), 5)
		answers(t, c.Rename(ctx, "a", "q"), "OK")
		if record := must(r.admin.Schema(schemaName).Get(ctx, []byte("q"))); string(record.Value) != "\x00\r\n\xff!" || record.Expires.IsZero() {
			t.Errorf("the Go client finds %+v", record)
		}
		answers(t, c.ExpireAt(ctx, "q", later), true)
		answers(t, c.ExpireTime(ctx, "q"), time.Duration(later.Unix())*time.Second)
		answers(t, c.GetRange(ctx, "q", -2, -1), "\xff!")
		answers(t, c.Persist(ctx, "q"), true)
		answers(t, c.TTL(ctx, "q"), -1)
		answers(t, c.IncrBy(ctx, "h", 41), 41)
		answers(t, c.IncrByFloat(ctx, "h", 0.5), 41.5)
		answers(t, c.Exists(ctx, "a", "h", "q"), 2)
		answers(t, c.DBSize(ctx), 2)
		if err := c.Get(ctx, "a").Err(); !errors.Is(err, goredis.Nil) {
			t.Errorf("a missing key gives %v", err)
		}
		if err := c.LPush(ctx, "a", 1).Err(); err == nil || !strings.HasPrefix(err.Error(), "ERR unknown command 'lpush'") {
			t.Errorf("LPUSH gives %v", err)
		}
		answers(t, c.FlushDB(ctx), "OK")
		answers(t, c.DBSize(ctx), 0)
	}
	answers(t, older.ClientGetName(ctx), "older")
}

// race runs each writer so many times, and check for as long as they run. They use both hosts.
func (r *rig) race(writers, rounds int, write func(c *goredis.Client, writer, round int) error, check func(*goredis.Client) error) {
	r.Helper()
	clients, done := []*goredis.Client{r.stock(0), r.stock(1)}, make(chan struct{})
	var writing, checking errgroup.Group
	for writer := range writers {
		writing.Go(func() (err error) {
			for round := 0; round < rounds && err == nil; round++ {
				err = write(clients[writer%2], writer, round)
			}
			return err
		})
	}
	for _, c := range clients {
		checking.Go(func() (err error) {
			for last := false; !last && err == nil; err = check(c) {
				select {
				case <-done:
					last = true
				default:
				}
			}
			return err
		})
	}
	err := writing.Wait()
	close(done)
	r.ok(errors.Join(err, checking.Wait()))
}

func TestMultiKeyCommandsAreAtomicAcrossPartitions(t *testing.T) {
	r := newRig(t)
	ctx := r.ctx()
	r.race(4, 45, func(c *goredis.Client, writer, round int) error {
		switch v := fmt.Sprint(writer, "/", round); round % 3 {
		case 0:
			return c.MSet(ctx, "a", v, "h", v, "q", v).Err()
		case 1:
			count, err := c.Del(ctx, "q", "a", "h").Result()
			if count%3 != 0 {
				return fmt.Errorf("DEL finds %d of 3 keys", count)
			}
			return err
		default:
			return c.MSetNX(ctx, "h", v, "q", v, "a", v).Err()
		}
	}, func(c *goredis.Client) error {
		values, err := c.MGet(ctx, "a", "h", "q").Result()
		if err == nil && (values[0] != values[1] || values[1] != values[2]) {
			return fmt.Errorf("MGET gives %v", values)
		}
		return err
	})
}

func TestARenamedKeyIsAlwaysInOnePlace(t *testing.T) {
	r := newRig(t)
	ctx, places := r.ctx(), []string{"a", "h", "q"}
	answers(t, r.stock(0).Set(ctx, "a", "token", 0), "OK")
	r.race(3, 45, func(c *goredis.Client, writer, round int) error {
		if err := c.Rename(ctx, places[round%3], places[(round+1+writer%2)%3]).Err(); !goredis.HasErrorPrefix(err, "no such key") {
			return err
		}
		return nil
	}, func(c *goredis.Client) error {
		count, err := c.Exists(ctx, places...).Result()
		if err == nil && count != 1 {
			return fmt.Errorf("the key is in %d places", count)
		}
		return err
	})
}

func TestTransactionsLoseNoUpdate(t *testing.T) {
	const writers, rounds = 4, 20
	r := newRig(t)
	ctx := r.ctx()
	answers(t, r.stock(0).MSet(ctx, "a", 0, "q", 0), "OK")
	r.race(writers, rounds, func(c *goredis.Client, writer, _ int) error {
		if writer == 0 {
			_, err := c.TxPipelined(ctx, func(p goredis.Pipeliner) error { return errors.Join(p.Incr(ctx, "a").Err(), p.Incr(ctx, "q").Err()) })
			return err
		}
		err := error(goredis.TxFailedErr)
		for errors.Is(err, goredis.TxFailedErr) {
			err = c.Watch(ctx, func(tx *goredis.Tx) error {
				n, err := tx.Get(ctx, "a").Int()
				if err == nil {
					_, err = tx.TxPipelined(ctx, func(p goredis.Pipeliner) error { return p.MSet(ctx, "a", n+1, "q", n+1).Err() })
				}
				return err
			}, "a")
		}
		return err
	}, func(c *goredis.Client) error {
		values, err := c.MGet(ctx, "a", "q").Result()
		if err == nil && values[0] != values[1] {
			return fmt.Errorf("MGET gives %v", values)
		}
		return err
	})
	answers(t, r.stock(1).Get(ctx, "q"), strconv.Itoa(writers*rounds))
}

func TestAPipelineKeepsItsOrderAndIsBatched(t *testing.T) {
	const rounds = 1500
	r := newRig(t)
	ctx, p := r.ctx(), r.stock(0).Pipeline()
	var checks []func()
	for i := range int64(rounds) {
		value := strconv.FormatInt(i, 10)
		set, sum, got, length, bad := p.Set(ctx, "a", value, 0), p.Incr(ctx, "h"), p.Get(ctx, "a"), p.Append(ctx, "q", "x"), p.Incr(ctx, "q")
		p.Set(ctx, "r"+value, "", 0)
		checks = append(checks, func() {
			answers(t, set, "OK")
			answers(t, sum, i+1)
			answers(t, got, value)
			answers(t, length, i+1)
			if !goredis.HasErrorPrefix(bad.Err(), "value is not an integer") {
				t.Errorf("an increment of text gives %v", bad)
			}
		})
	}
	_, _ = p.Exec(ctx) // it gives the first command's error, and each is checked
	for i := 0; i < rounds && !t.Failed(); i++ {
		checks[i]()
	}
	// All that one transaction writes has one version.
	versions := map[kv.Version]bool{}
	for record, err := range r.admin.Schema(schemaName).Scan(ctx, kv.Prefix([]byte("r"))) {
		r.ok(err)
		versions[record.Version] = true
	}
	if len(versions) == 0 || len(versions) > rounds/10 {
		t.Errorf("%d rounds took %d transactions", rounds, len(versions))
	}
}

func TestContendedPipelinesApplyEachCommandOnce(t *testing.T) {
	const writers, rounds = 4, 25
	r := newRig(t)
	ctx := r.ctx()
	r.race(writers, rounds, func(c *goredis.Client, _, _ int) error {
		_, err := c.Pipelined(ctx, func(p goredis.Pipeliner) error {
			return errors.Join(p.Incr(ctx, "a").Err(), p.Expire(ctx, "a", time.Hour).Err(), p.Append(ctx, "q", "x").Err())
		})
		return err
	}, func(c *goredis.Client) error {
		appended, counted := c.StrLen(ctx, "q"), c.IncrBy(ctx, "a", 0)
		if appended.Val() > counted.Val() {
			return fmt.Errorf("an APPEND has overtaken its INCR: %v, %v", appended, counted)
		}
		return errors.Join(appended.Err(), counted.Err())
	})
	answers(t, r.stock(0).Get(ctx, "a"), strconv.Itoa(writers*rounds))
	answers(t, r.stock(0).StrLen(ctx, "q"), writers*rounds)
}

func TestAScanGoesOnOverAnyConnectionAndHost(t *testing.T) {
	r := newRig(t)
	ctx := r.ctx()
	var all []string
	for _, start := range []string{"a", "h", "q"} {
		for i := range 20 {
			all = append(all, fmt.Sprintf("%s%02d", start, i))
			must(r.admin.Schema(schemaName).Put(ctx, []byte(all[len(all)-1]), nil))
		}
	}
	scan := func(pattern string, afterPage func(keys []string)) (found []string) {
		for cursor, page := uint64(0), 0; cursor != 0 || page == 0; page++ {
			keys, next, err := r.stock(page/2%2).Scan(ctx, cursor, pattern, 7).Result()
			r.ok(err)
			found, cursor = append(found, keys...), next
			afterPage(keys)
		}
		return found
	}
	pages := 0
	if found := scan("h*", func([]string) { pages++ }); !slices.Equal(found, all[20:40]) || pages != 3 {
		t.Errorf("%d pages give %q", pages, found)
	}
	if found := scan("?1[05]", func([]string) {}); !slices.Equal(found, []string{"a10", "a15", "h10", "h15", "q10", "q15"}) {
		t.Errorf("the scan gives %q", found)
	}

	// Only the host that gave a cursor can go on without its key.
	r.raw(0).Script("SET a00x 1 => +OK")
	cursor := r.raw(0).Do("SCAN", "0", "COUNT", "1").Items[0].Text
	r.raw(0).Script("DEL a00x => :1")
	r.raw(1).Script("SCAN " + cursor + " => -ERR invalid cursor: ...")
	if page := r.raw(0).Do("SCAN", cursor, "COUNT", "1"); !slices.Equal(page.Items[1].Texts(), []string{"a01"}) {
		t.Errorf("the scan goes on with %v", page)
	}

	c := r.stock(0)
	if found := scan("*", func(keys []string) { answers(t, c.Del(ctx, keys...), int64(len(keys))) }); !slices.Equal(found, all) {
		t.Errorf("a scan that deletes what it finds gives %q", found)
	}
}
