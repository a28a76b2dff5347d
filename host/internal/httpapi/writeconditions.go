package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// writeCondition is the one condition that a partition checks, atomically with a write: that the
// key is absent, is present, or has one version.
//
// HTTP's conditions can be lists of versions. A list is reduced to one condition by reading the
// key first. That stays atomic, because a key's version only rises, and a request can name only
// versions that were given out before it was sent. So once the key has been read, it cannot
// come to have any other version of the list:
//
//   - If-Match names the version that was read. The partition requires that version.
//   - If-None-Match does not name it. It will still hold when the write is applied.
//   - A header fails for the version that was read. The request fails as of that read.
//
// A write that must fail is still sent, with a version that no record has. It may be the repeat of
// one with an Idempotency-Key, whose first answer only the partition knows. For the same reason
// there is no loop of reading and trying again: the partition would remember the first failure.
type writeCondition struct {
	options []client.WriteOption
	// failsAlways says that the options require noVersion.
	failsAlways bool
}

func requiring(option client.WriteOption) writeCondition {
	return writeCondition{options: []client.WriteOption{option}}
}

func failingAlways() writeCondition {
	return writeCondition{options: []client.WriteOption{client.IfVersion(noVersion)}, failsAlways: true}
}

// writeIf runs a write of the request's key under the request's conditions, which it adds to options.
func (x *exchange) writeIf(options []client.WriteOption, write func(context.Context, *client.Schema, []client.WriteOption) error) error {
	wanted := parseConditions(x.r.Header)
	if wanted.noneMatch.malformed {
		// It would match nothing, and so overwrite the record that its sender means to protect.
		return kv.ErrInvalid.Withf("If-None-Match cannot be %.80q: give ETags in quotes, or * alone", x.r.Header.Values(ifNoneMatch))
	}
	return x.withSchema(func(ctx context.Context, s *client.Schema) error {
		condition, err := wanted.forWrite(ctx, s, x.key)
		if err != nil {
			return err
		}
		err = write(ctx, s, slices.Concat(options, condition.options))
		if condition.failsAlways && errors.Is(err, kv.ErrConditionFailed) {
			return kv.ErrConditionFailed.Withf("If-Match or If-None-Match does not hold for the key: read it again, and give If-Match its ETag, without W/")
		}
		return err
	})
}

func (c conditions) forWrite(ctx context.Context, s *client.Schema, key []byte) (writeCondition, error) {
	namesVersions := c.match.given && !c.match.star
	if len(c.match.versions) > 1 || !namesVersions && len(c.noneMatch.versions) > 0 {
		current, err := currentVersion(ctx, s, key)
		if err != nil {
			return writeCondition{}, err
		}
		return c.reduce(current), nil
	}
	if len(c.match.versions) == 1 {
		return c.reduce(c.match.versions[0]), nil
	}
	return c.reduce(noVersion), nil
}

// reduce returns the one condition to check, knowing that the key can have no listed version but candidate.
func (c conditions) reduce(candidate kv.Version) writeCondition {
	switch {
	case c.noneMatch.star && !c.match.given:
		return requiring(client.IfAbsent())
	case c.forRead(candidate) != http.StatusOK:
		return failingAlways()
	case c.match.star:
		return requiring(client.IfPresent())
	case c.match.given:
		return requiring(client.IfVersion(candidate))
	default:
		return writeCondition{}
	}
}

// currentVersion returns noVersion for a key with no record. It reads by a transaction, which
// only a schema with raft replication takes: in the others a read may be stale.
func currentVersion(ctx context.Context, s *client.Schema, key []byte) (kv.Version, error) {
	read, err := s.Txn(ctx, kv.Txn{Then: []kv.Op{kv.Get(key)}})
	switch {
	case errors.Is(err, kv.ErrInvalid):
		return noVersion, fmt.Errorf("this conditional write needs a transaction: %w", err)
	case err != nil:
		return noVersion, err
	case read.Results[0] == nil:
		return noVersion, nil
	default:
		return read.Results[0].Version, nil
	}
}
