package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/caracal-kv/caracal/cli/ycsb"
	"github.com/caracal-kv/caracal/kv"
)

// etcdCommand makes this program an etcd server.
const etcdCommand = "etcd"

// etcd is the Store of a client that talks to the leader alone.
type etcd struct {
	all    []string
	client *clientv3.Client
}

// loadEtcd starts three members with default settings, and loads the records.
func (l *lab) loadEtcd(ctx context.Context) (*subject, error) {
	self, selfErr := os.Executable()
	addresses, err := l.addresses(6)
	if err := errors.Join(selfErr, err); err != nil {
		return nil, err
	}
	e, peers := &etcd{all: addresses[:3]}, addresses[3:]
	var members []string
	for i, peer := range peers {
		members = append(members, fmt.Sprintf("m%d=http://%s", i, peer))
	}
	var running servers
	for i, peer := range peers {
		p, err := l.start(self, "--data-dir", etcdCommand, "--name", fmt.Sprint("m", i), "--log-level", "error",
			"--listen-client-urls", "http://"+e.all[i], "--advertise-client-urls", "http://"+e.all[i],
			"--listen-peer-urls", "http://"+peer, "--initial-advertise-peer-urls", "http://"+peer,
			"--initial-cluster", strings.Join(members, ","))
		if err != nil {
			return nil, err
		}
		running = append(running, p)
	}
	if e.client, err = clientv3.New(clientv3.Config{Endpoints: e.all, Logger: zap.NewNop(), Context: ctx}); err != nil {
		return nil, err
	}
	if err := e.findLeader(ctx); err != nil {
		return nil, err
	}
	s, err := load(ctx, "etcd", running, e, ycsb.Default.Records)
	if err == nil {
		s.before = e.findLeader
	}
	return s, err
}

func (e *etcd) findLeader(ctx context.Context) error {
	return until(ctx, func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		for _, address := range e.all {
			if status, err := e.client.Status(ctx, address); err == nil && status.Leader == status.Header.MemberId {
				e.client.SetEndpoints(address)
				return nil
			}
		}
		return errors.New("etcd has no leader")
	})
}

func (e *etcd) Get(ctx context.Context, key []byte) ([]byte, error) {
	reply, err := e.client.Get(ctx, string(key))
	if err != nil {
		return nil, err
	}
	if len(reply.Kvs) == 0 {
		return nil, errors.New("not found")
	}
	return reply.Kvs[0].Value, nil
}

func (e *etcd) Put(ctx context.Context, key, value []byte) error {
	_, err := e.client.Put(ctx, string(key), string(value))
	return err
}

func (e *etcd) Scan(ctx context.Context, start, end []byte, limit int, visit func(key, value []byte)) error {
	reply, err := e.client.Get(ctx, string(start), clientv3.WithRange(string(end)), clientv3.WithLimit(int64(limit)))
	if err != nil {
		return err
	}
	for _, record := range reply.Kvs {
		visit(record.Key, record.Value)
	}
	return nil
}

func (e *etcd) PutPair(ctx context.Context, a, b kv.Pair) error {
	exists := func(p kv.Pair) clientv3.Cmp { return clientv3.Compare(clientv3.Version(string(p.Key)), ">", 0) }
	reply, err := e.client.Txn(ctx).If(exists(a), exists(b)).Then(clientv3.OpPut(string(a.Key), string(a.Value)), clientv3.OpPut(string(b.Key), string(b.Value))).Commit()
	if err == nil && !reply.Succeeded {
		return errors.New("not found")
	}
	return err
}
