package cli

import (
	"cmp"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/caracal-kv/caracal/kv"
)

// devAddresses returns the addresses of count hosts, given those of the first.
func devAddresses(firstListen, firstHTTP string, count int) (listen, http []string, err error) {
	listen, err = upward("--listen", firstListen, count)
	if err != nil {
		return nil, nil, err
	}
	http, err = upward("--http", firstHTTP, count)
	if err != nil {
		return nil, nil, err
	}
	return listen, http, checkApart("--listen and --http", listen, http)
}

// devRedisAddresses returns an address for each host, all empty if the first is.
func devRedisAddresses(first string, listen, http []string) ([]string, error) {
	if first == "" {
		return make([]string, len(listen)), nil
	}
	redis, err := upward("--redis", first, len(listen))
	return redis, cmp.Or(err, checkApart("--listen and --redis", listen, redis), checkApart("--http and --redis", http, redis))
}

func checkApart(flags string, some, others []string) error {
	for _, address := range some {
		if _, port, _ := splitAddress(address); port != 0 && slices.Contains(others, address) {
			return kv.ErrInvalid.Withf("%s would both use %s: put their ports at least %d apart", flags, address, len(some))
		}
	}
	return nil
}

// upward returns count addresses with consecutive ports, or all with port 0.
func upward(flag, first string, count int) ([]string, error) {
	name, port, err := splitAddress(first)
	if err != nil {
		return nil, err
	}
	// The host would refuse it too, but with advice that dev cannot take.
	if ip, err := netip.ParseAddr(name); name != "localhost" && (err != nil || !ip.IsLoopback()) {
		return nil, kv.ErrInvalid.Withf("%s %.80q is not a loopback address, and dev takes no other: use 127.0.0.1, or run `caracal serve --insecure`", flag, first)
	}
	if port+count-1 > math.MaxUint16 {
		return nil, kv.ErrInvalid.Withf("%s %q leaves no room for %d hosts: give a lower port", flag, first, count)
	}
	addresses := make([]string, count)
	for i := range addresses {
		addresses[i] = net.JoinHostPort(name, strconv.Itoa(port))
		if port != 0 {
			port++
		}
	}
	return addresses, nil
}
