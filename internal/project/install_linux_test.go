//go:build install

package project

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tppnet/tppnet/emu/emutest"
)

func TestMain(m *testing.M) { emutest.Main(m) }

const version = "v0.0.1"

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	os.MkdirAll(filepath.Dir(path), 0o777)
	if err := os.WriteFile(path, data, 0o666); err != nil {
		t.Fatal(err)
	}
}

// asZip publishes the checkout as a module proxy on disk would, and returns the
// settings with which go finds it.
func asZip(t *testing.T, others string) []string {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for _, path := range sources() {
		must(must(w.Create(module + "@" + version + "/" + path)).Write(must(os.ReadFile(filepath.Join(root, path)))))
	}
	w.Close()
	proxy := t.TempDir()
	for name, data := range map[string][]byte{
		"list":            []byte(version + "\n"),
		version + ".info": []byte(`{"Version": "` + version + `"}`),
		version + ".mod":  must(os.ReadFile(filepath.Join(root, "go.mod"))),
		version + ".zip":  archive.Bytes(),
	} {
		write(t, filepath.Join(proxy, module, "@v", name), data)
	}
	return []string{"GOPROXY=file://" + proxy + "," + others, "GOPRIVATE=", "GONOPROXY="}
}

// asRepository publishes the checkout as a private git repository.
func asRepository(t *testing.T, others string) []string {
	repository, config := t.TempDir(), filepath.Join(t.TempDir(), "gitconfig")
	for _, path := range sources() {
		write(t, filepath.Join(repository, path), must(os.ReadFile(filepath.Join(root, path))))
	}
	write(t, config, []byte("[user]\nname = test\nemail = test@example.com\n[url \"file://"+repository+"\"]\ninsteadOf = https://"+module+"\n"))
	env := []string{"GOPROXY=" + others, "GOPRIVATE=" + module, "GONOPROXY=" + module, "GIT_CONFIG_GLOBAL=" + config, "GIT_ALLOW_PROTOCOL=file"}
	run(t, repository, env, "sh", "-c", "git init -q && git add . && git commit -qm all && git tag "+version)
	return env
}

// The other modules come from this machine's module cache, so nothing is fetched.
// They are compiled afresh, which is why this takes the build tag.
func TestInstall(t *testing.T) {
	emutest.StartYAML(t, "generate: minimal").Close() // skips where networks cannot run
	others := "file://" + strings.TrimSpace(run(t, root, nil, "go", "env", "GOMODCACHE")) + "/cache/download"
	guide := regexp.MustCompile("(?s)```go\n(.*?)```").FindSubmatch(must(os.ReadFile(filepath.Join(root, "docs/testing.md"))))[1]
	// The build cache knows a package by its directory, so with one module cache
	// the second way need not compile the other modules again.
	cache := t.TempDir()
	for name, publish := range map[string]func(*testing.T, string) []string{"zip": asZip, "git": asRepository} {
		t.Run(name, func(t *testing.T) {
			os.RemoveAll(cache)
			dir := t.TempDir()
			env := append(publish(t, others), "GOBIN="+dir, "GOMODCACHE="+cache, "GOFLAGS=-modcacherw", "GOSUMDB=off", "GOWORK=off")
			run(t, dir, env, "go", "install", module+"/cmd/tppnet@latest")
			run(t, dir, env, "go", "install", module+"/experiments/rcp@latest", module+"/experiments/all@latest")
			for args, want := range map[string]string{
				"version": "tppnet " + version, "completion bash": "__start_tppnet", "__complete to": "topo",
				"run --topo tree,2,2 --test pingall": "0% dropped",
			} {
				if got := run(t, dir, env, append([]string{"./tppnet"}, strings.Fields(args)...)...); !strings.Contains(got, want) {
					t.Errorf("tppnet %s: got %q", args, got)
				}
			}

			// Whether the rates are right on this busy machine is not the question here.
			t.Log(run(t, dir, env, "sh", "-c", "./rcp -duration 1s 2>&1; ./all -only sketch -duration 100ms 2>&1; true"))
			for _, out := range []string{"out/rcp", "out/all"} {
				var result struct{ Checks []struct{ Measured float64 } }
				text, err := os.ReadFile(filepath.Join(dir, out, "result.json"))
				if json.Unmarshal(text, &result) != nil || len(result.Checks) == 0 || result.Checks[0].Measured <= 0 {
					t.Errorf("%s: %v\n%s", out, err, text)
				}
			}

			fresh := t.TempDir()
			write(t, filepath.Join(fresh, "fetch_test.go"), append([]byte(`package fresh; import ("io"; "net/http"; "testing"; "`+module+`/emu/emutest");`), guide...))
			run(t, fresh, env, "go", "mod", "init", "example.com/fresh")
			run(t, fresh, env, "go", "get", module+"/emu/emutest")
			if got := run(t, fresh, env, "go", "test", "-v"); !strings.Contains(got, "--- PASS: TestFetch") {
				t.Errorf("the guide's first test: %s", got)
			}
		})
	}
}
