package deploy

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
)

func TestMain(m *testing.M) { process.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var services = []string{"host1", "host2", "host3"}

// project is the shipped Compose file under a name of its own, on ports that Docker picks.
type project struct {
	t         *testing.T
	name, dir string
	tool      []string
}

func newProject(t *testing.T) *project {
	p := &project{t: t, name: "caracaltest" + strings.ToLower(rand.Text()[:10]), dir: t.TempDir(), tool: []string{"docker", "compose"}}
	p.docker("version")
	if p.run("docker", "compose", "version").Code != 0 {
		p.tool = []string{"docker-compose"}
	}
	// A copy, so that the binary does not land in the checkout.
	must(t, os.CopyFS(p.dir, os.DirFS(filepath.Join(process.Checkout(t), "deploy"))))
	binary, err := os.ReadFile(process.Binary(t))
	must(t, err)
	must(t, os.WriteFile(filepath.Join(p.dir, "caracal"), binary, 0o755))
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(p.tryCompose("logs", "--no-color", "--tail", "40").Stdout)
		}
		p.compose("down", "--volumes", "--rmi", "local")
	})
	return p
}

func (p *project) run(args ...string) process.Result {
	p.t.Helper()
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = p.dir, os.Environ()
	for _, service := range services {
		cmd.Env = append(cmd.Env, strings.ToUpper(service)+"_PORT=0", strings.ToUpper(service)+"_HTTP_PORT=0")
	}
	return process.RunCommand(p.t, cmd)
}

func (p *project) docker(args ...string) string {
	p.t.Helper()
	return strings.TrimSpace(p.run(append([]string{"docker"}, args...)...).OK(p.t))
}

func (p *project) tryCompose(args ...string) process.Result {
	p.t.Helper()
	return p.run(slices.Concat(p.tool, []string{"--project-name", p.name, "--file", "compose.yaml"}, args)...)
}

func (p *project) compose(args ...string) {
	p.t.Helper()
	p.tryCompose(args...).OK(p.t)
}

// container is part of what `docker inspect` says.
type container struct {
	ID, Image string
	State     struct {
		Running  bool
		ExitCode int
		Health   struct{ Status string }
	}
	RestartCount    int
	Config          struct{ User string }
	NetworkSettings struct {
		Ports    map[string][]struct{ HostIP, HostPort string }
		Networks map[string]struct{ IPAddress string }
	}
}

func (p *project) inspect(id string) container {
	p.t.Helper()
	var c container
	must(p.t, json.Unmarshal([]byte(p.docker("inspect", "--format", "{{json .}}", id)), &c))
	return c
}

func (p *project) container(service string) container {
	p.t.Helper()
	return p.inspect(p.docker("ps", "--all", "--quiet",
		"--filter", "label=com.docker.compose.project="+p.name, "--filter", "label=com.docker.compose.service="+service))
}

func (p *project) network() string { return p.name + "_default" }

func (p *project) ip(c container) string { return c.NetworkSettings.Networks[p.network()].IPAddress }

// published returns where a container's port is reached from outside.
func (c container) published(port string) string {
	binding := c.NetworkSettings.Ports[port+"/tcp"][0]
	return net.JoinHostPort(binding.HostIP, binding.HostPort)
}

// caracal runs a command in a service's container, which must exit 0.
func (p *project) caracal(service string, args ...string) {
	p.t.Helper()
	p.docker(append([]string{"exec", p.container(service).ID, "caracal"}, args...)...)
}

// waitHealthy waits for Docker's verdict on each container, and then for the cluster's own.
func (p *project) waitHealthy() {
	p.t.Helper()
	for _, service := range services {
		id := p.container(service).ID
		process.Eventually(p.t, func() error {
			if c := p.inspect(id); c.State.Health.Status != "healthy" {
				return fmt.Errorf("%s is %+v", service, c.State)
			} else if c.RestartCount > 0 {
				p.t.Fatalf("%s has crashed", service)
			}
			return nil
		})
	}
	p.caracal("host1", "status", "--wait", "50s")
}
