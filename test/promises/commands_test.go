package promises

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	listedCommand = regexp.MustCompile(`(?m)^([a-z]+)\t`)
	listedFlag    = regexp.MustCompile(`(?m)^ +(--[a-z-]+)( [a-z]+)?  .*?(\(default [^)]*\))?$`)
)

func TestCommandsKeepTheirFlags(t *testing.T) {
	source(t)
	binary := filepath.Join(t.TempDir(), "caracal")
	output := func(program string, args ...string) string {
		text, err := exec.Command(program, args...).Output()
		check(t, err)
		return string(text)
	}
	output("go", "build", "-C", checkout, "-pgo=off", "-o", binary, "./cmd/caracal")
	var lines []string
	for paths := [][]string{nil}; len(paths) > 0; paths = paths[1:] {
		path, help := paths[0], output(binary, append(paths[0], "--help")...)
		name := strings.Join(append([]string{"caracal"}, path...), " ")
		lines = append(lines, name)
		for _, flag := range listedFlag.FindAllStringSubmatch(help, -1) {
			lines = append(lines, strings.TrimSpace(name+" "+flag[1]+flag[2]+" "+flag[3]))
		}
		if !strings.Contains(help, "[command]") {
			continue
		}
		for _, command := range listedCommand.FindAllStringSubmatch(output(binary, slices.Concat([]string{"__complete"}, path, []string{""})...), -1) {
			paths = append(paths, slices.Concat(path, command[1:]))
		}
	}
	wantLines(t, "commands.txt", lines)
}
