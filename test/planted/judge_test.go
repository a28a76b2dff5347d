package planted

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// These are the ways in which a run can end without a catch.
var (
	errSurvived   = errors.New("the bug has survived")
	errBuild      = errors.New("the build or go vet has failed")
	errNoTests    = errors.New("no test has run")
	errTimeout    = errors.New("the tests have timed out")
	errCrash      = errors.New("the tests have crashed, or ended without a failed check")
	errCoverage   = errors.New("the tests have failed only because they covered too little")
	errUnreadable = errors.New("the output is not that of go test -json")
)

var (
	// seedPattern finds a seed in the name of a subtest, or in the message of a failure.
	seedPattern = regexp.MustCompile(`\bseed ?(\d+)`)
	// coveragePattern matches the complaints of the fault run about its own coverage. A bug that
	// removes a logged path causes such a complaint, though no check has noticed a wrong result.
	coveragePattern = regexp.MustCompile(`no seed reached|the run did too little`)
	panicPattern    = regexp.MustCompile(`(?m)^(panic|fatal error): `)
)

// catch is the first test that a bug has failed.
type catch struct {
	test string
	// seed is "none" if the test names no seed.
	seed string
	// output is an excerpt of what the test has printed.
	output string
}

// event is a line of the output of go test -json. Test is empty in an event of the whole package.
type event struct {
	Action      string
	Test        string
	Output      string
	FailedBuild string
}

// summary is what the events of one package add up to.
type summary struct {
	buildFailed   bool
	packagePassed bool
	// passed counts the tests and subtests that have passed.
	passed int
	// firstFailed is the innermost test of the first failure, as a subtest ends before its parent.
	firstFailed string
	output      string
	testOutput  map[string]string
}

// judge reads the output of go test -json, and returns an error unless a test has caught the bug.
//
// The exit status cannot decide that, because go test also fails if a replacement does not compile,
// or makes the tests hang or panic. None of those shows that a check can notice the bug.
func judge(output []byte) (catch, error) {
	s, err := summarize(output)
	if err != nil {
		return catch{}, err
	}
	failure := s.testOutput[s.firstFailed]
	switch {
	case s.buildFailed:
		return catch{}, fmt.Errorf("%w:\n%s", errBuild, excerpt(s.output))
	case strings.Contains(s.output, "panic: test timed out"):
		return catch{}, fmt.Errorf("%w after %d had passed", errTimeout, s.passed)
	case s.packagePassed && (s.passed == 0 || strings.Contains(s.output, "no tests to run")):
		return catch{}, errNoTests
	case s.packagePassed:
		return catch{}, fmt.Errorf("%w %d tests and subtests", errSurvived, s.passed)
	case s.firstFailed == "" || panicPattern.MatchString(s.output):
		return catch{}, fmt.Errorf("%w:\n%s", errCrash, excerpt(fromPanic(s.output)))
	case coveragePattern.MatchString(failure):
		return catch{}, fmt.Errorf("%w:\n%s", errCoverage, excerpt(failure))
	}
	found := catch{test: s.firstFailed, seed: "none", output: excerpt(failure)}
	if match := seedPattern.FindStringSubmatch(s.firstFailed + "\n" + failure); match != nil {
		found.seed = match[1]
	}
	return found, nil
}

func summarize(output []byte) (summary, error) {
	s := summary{testOutput: map[string]string{}}
	var all strings.Builder
	for line := range bytes.Lines(output) {
		var e event
		err := json.Unmarshal(line, &e)
		if err != nil {
			return summary{}, fmt.Errorf("%w: %q", errUnreadable, line)
		}
		all.WriteString(e.Output)
		s.testOutput[e.Test] += e.Output
		switch {
		case e.Action == "build-fail" || e.FailedBuild != "":
			s.buildFailed = true
		case e.Action == "pass" && e.Test == "":
			s.packagePassed = true
		case e.Action == "pass":
			s.passed++
		case e.Action == "fail" && s.firstFailed == "":
			s.firstFailed = e.Test
		}
	}
	s.output = all.String()
	return s, nil
}

// fromPanic returns the output from the first panic on, or all of it if there is no panic.
func fromPanic(output string) string {
	at := panicPattern.FindStringIndex(output)
	if at == nil {
		return output
	}
	return output[at[0]:]
}

// excerpt returns the beginning of some output, because a failed seed can print its hosts' logs.
func excerpt(output string) string {
	const maxBytes = 1500
	if len(output) <= maxBytes {
		return output
	}
	return strings.ToValidUTF8(output[:maxBytes], "") + "..."
}
