package sim

import (
	"crypto/rand"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestRunSeedsCryptoRand(t *testing.T) {
	draw := func(seed uint64) (text string) {
		Run(t, seed, func(*testing.T) { text = rand.Text() })
		return text
	}
	wantEqual(t, draw(1), draw(1))
	wantEqual(t, draw(1) == draw(2), false)
}

func TestRunNamesSeedOnFailure(t *testing.T) {
	const variable = "CARACAL_SIM_FAILURE"
	failures := map[string]func(*testing.T){
		"fatal":    func(t *testing.T) { t.Fatal("on purpose") },
		"deadlock": func(*testing.T) { select {} },
	}
	if fail := failures[os.Getenv(variable)]; fail != nil {
		Run(t, 4711, fail)
		return
	}
	for name := range failures {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), variable+"="+name)
		output, err := child.CombinedOutput()
		if err == nil || !strings.Contains(string(output), "seed 4711") {
			t.Errorf("%s: got error %v and output:\n%s", name, err, output)
		}
	}
}
