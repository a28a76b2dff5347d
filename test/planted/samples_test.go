package planted

import (
	"errors"
	"testing"
)

// The samples are output of go test -json, without the fields and the events that judge ignores.
const (
	packageFails  = `{"Action":"fail"}` + "\n"
	packagePasses = `{"Action":"pass"}` + "\n"

	seedPasses = `{"Action":"run","Test":"TestRun/seed1"}
{"Action":"pass","Test":"TestRun/seed1"}
`
	seedFails = `{"Action":"output","Test":"TestRun/seed2","Output":"    faults_test.go:90: not linearizable\n"}
{"Action":"fail","Test":"TestRun/seed2"}
`
	pathIsNotReached = `{"Action":"output","Test":"TestRun","Output":"    faults_test.go:96: no seed reached \"truncated a log\"\n"}
`
	testFails  = `{"Action":"fail","Test":"TestRun"}` + "\n"
	buildFails = `{"ImportPath":"p [p.test]","Action":"build-fail"}
{"Action":"output","Output":"FAIL\tp [build failed]\n"}
{"Action":"fail","FailedBuild":"p [p.test]"}
`
)

func TestJudgeNamesTheTestAndTheSeed(t *testing.T) {
	for _, c := range []struct{ name, output, test, seed string }{
		{"seed in the name", seedPasses + seedFails + testFails, "TestRun/seed2", "2"},
		{"coverage cut short by the catch", seedFails + pathIsNotReached + testFails, "TestRun/seed2", "2"},
		{"seed in the message", `{"Action":"output","Test":"TestRun","Output":"    p_test.go:9: seed 41: stale\n"}` + "\n" + testFails, "TestRun", "41"},
		{"no seed", testFails, "TestRun", "none"},
	} {
		t.Run(c.name, func(t *testing.T) {
			found, err := judge([]byte(c.output + packageFails))
			must(t, err)
			if found.test != c.test || found.seed != c.seed {
				t.Errorf("got %s and seed %s, want %s and seed %s", found.test, found.seed, c.test, c.seed)
			}
		})
	}
}

func TestJudgeCountsNothingElseAsACatch(t *testing.T) {
	for _, c := range []struct {
		name   string
		output string
		want   error
	}{
		{
			name:   "all tests pass",
			output: seedPasses + `{"Action":"pass","Test":"TestRun"}` + "\n" + packagePasses,
			want:   errSurvived,
		},
		{
			name:   "the build fails",
			output: `{"ImportPath":"p [p.test]","Action":"build-output","Output":"./p.go:3:9: undefined: x\n"}` + "\n" + buildFails,
			want:   errBuild,
		},
		{
			name:   "vet fails",
			output: `{"ImportPath":"p [p.test]","Action":"build-output","Output":"./p.go:3:9: redundant or: a || a\n"}` + "\n" + buildFails,
			want:   errBuild,
		},
		{
			name:   "the pattern matches nothing",
			output: `{"Action":"output","Output":"testing: warning: no tests to run\n"}` + "\n" + packagePasses,
			want:   errNoTests,
		},
		{
			name: "the pattern matches no subtest",
			output: `{"Action":"pass","Test":"TestRun"}
{"Action":"output","Output":"testing: warning: no tests to run\n"}
` + packagePasses,
			want: errNoTests,
		},
		{
			name:   "all tests are skipped",
			output: `{"Action":"skip","Test":"TestRun"}` + "\n" + packagePasses,
			want:   errNoTests,
		},
		{
			name:   "the tests time out",
			output: seedPasses + `{"Action":"output","Test":"TestRun","Output":"panic: test timed out after 1s\n"}` + "\n" + testFails + packageFails,
			want:   errTimeout,
		},
		{
			name:   "a test panics",
			output: `{"Action":"output","Test":"TestRun","Output":"panic: runtime error: index out of range\n"}` + "\n" + testFails + packageFails,
			want:   errCrash,
		},
		{
			name:   "the process is killed",
			output: seedPasses + `{"Action":"output","Output":"signal: killed\n"}` + "\n" + packageFails,
			want:   errCrash,
		},
		{
			name:   "a flag is unknown",
			output: `{"Action":"output","Output":"flag provided but not defined: -seeds\n"}` + "\n" + packageFails,
			want:   errCrash,
		},
		{
			name:   "only a rare path is missed",
			output: seedPasses + pathIsNotReached + testFails + packageFails,
			want:   errCoverage,
		},
		{name: "there is no output", output: "", want: errCrash},
		{name: "the output is not JSON", output: "FAIL\tp [setup failed]\n", want: errUnreadable},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := judge([]byte(c.output))
			if !errors.Is(err, c.want) {
				t.Errorf("got the error %v, want %v", err, c.want)
			}
		})
	}
}
