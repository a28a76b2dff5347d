package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/internal/fsentry"
	"github.com/caracal-kv/caracal/kv"
)

func devHostName(index int) string { return "host-" + strconv.Itoa(index+1) }

func devHostDirectory(data string, index int) string { return filepath.Join(data, devHostName(index)) }

// countDevHosts returns how many hosts dev has run in a directory, or an error
// if the directory is not dev's to use.
func countDevHosts(data string) (int, error) {
	names, err := namesIn(data)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, fmt.Errorf("cannot use %s: %w: choose another --data", data, err)
	}
	if slices.Contains(names, host.MarkerFile) {
		return 0, kv.ErrInvalid.Withf("%s is the directory of a single host: run it with `caracal serve`, or give dev another --data", data)
	}
	for _, name := range names {
		if !isDevHost(data, name) {
			return 0, kv.ErrInvalid.Withf("%s holds %.80q, which is not Caracal's: give --data an empty or a new directory", data, name)
		}
	}
	for i := range names {
		if !slices.Contains(names, devHostName(i)) {
			return 0, kv.ErrInvalid.Withf("%s lacks %s: put it back, or start afresh with another --data", data, devHostName(i))
		}
	}
	return len(names), nil
}

func isDevHost(data, name string) bool {
	number, err := strconv.Atoi(strings.TrimPrefix(name, "host-"))
	if err != nil || number < 1 || name != devHostName(number-1) {
		return false
	}
	inside, err := namesIn(filepath.Join(data, name))
	// A host that was killed at its first start may leave the marker half made.
	marked := slices.ContainsFunc(inside, func(file string) bool { return strings.HasPrefix(file, host.MarkerFile) })
	return err == nil && (len(inside) == 0 || marked)
}

func namesIn(directory string) ([]string, error) {
	entries, err := os.ReadDir(directory)
	var names []string
	for _, entry := range entries {
		if !fsentry.IsSystem(entry.Name()) {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

func makeDevDirectories(data string, count int) error {
	for i := range count {
		if err := os.MkdirAll(devHostDirectory(data, i), 0o700); err != nil {
			return fmt.Errorf("cannot use %s: %w: choose another --data", data, err)
		}
	}
	return nil
}
