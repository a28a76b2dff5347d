package process_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

// A sh block has commands. In a console block they follow a prompt, and their output follows
// them, with ... for what varies.
var block = regexp.MustCompile("(?ms)^```(sh|console)\n(.*?)^```$")

type pageStep struct {
	command, output string
	shown           bool
}

func stepsOf(t *testing.T, page string) (steps []pageStep) {
	text, err := os.ReadFile(page)
	check(t, err)
	for _, match := range block.FindAllStringSubmatch(string(text), -1) {
		for line := range strings.Lines(match[2]) {
			if command, prompted := strings.CutPrefix(line, "$ "); prompted || match[1] == "sh" {
				steps = append(steps, pageStep{command: strings.TrimSpace(command), shown: prompted})
			} else {
				steps[len(steps)-1].output += line
			}
		}
	}
	if len(steps) == 0 {
		t.Fatalf("%s has no commands", page)
	}
	return steps
}

func (s pageStep) matches(output string) bool {
	spaced := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	pattern := strings.ReplaceAll(regexp.QuoteMeta(spaced(s.output)), `\.\.\.`, ".*")
	return !s.shown || regexp.MustCompile("^"+pattern+"$").MatchString(spaced(output))
}

// followPage runs a page's commands as they are printed, in a fresh copy of the checkout and on
// a network of their own. One that serves goes on until the next such, as the pages say.
func followPage(t *testing.T, page string) {
	onlyForRelease(t)
	if !process.Isolated(t) {
		return
	}
	dir, bin := taggedCopy(t), t.TempDir()
	variables := []string{"GOBIN=" + bin, "PATH=" + bin + ":" + os.Getenv("PATH")}
	var server *process.Process
	stop := func() {
		if server != nil {
			// Ctrl-C reaches the whole group, and so also the child of `go run`.
			check(t, syscall.Kill(-server.PID(), syscall.SIGINT))
			server.Wait()
		}
	}
	defer stop()
	for _, step := range stepsOf(t, filepath.Join(dir, page)) {
		t.Log(step.command)
		switch {
		case step.command == "go test ./...": // which cannot run within itself
			inShell(t, dir, "grep -qxF '"+step.command+"' .ci/run").OK(t)
		case strings.Contains(step.command, "caracal dev"):
			stop()
			server = process.New(t, "setsid", slices.Concat([]string{"env", "-C", dir}, process.GoVariables, variables, []string{"bash", "-c", step.command})...)
			server.Start()
			server.WaitFor("try these")
		default:
			if output := inShell(t, dir, "exec 2>&1; "+step.command, variables...).OK(t); !step.matches(output) {
				t.Errorf("%s printed\n%s\nand the page has\n%s", step.command, output, step.output)
			}
		}
	}
}

func TestTheREADMERunsAsPrinted(t *testing.T) { followPage(t, "README.md") }

func TestGettingStartedRunsAsPrinted(t *testing.T) { followPage(t, "docs/getting-started.md") }
