package journaltest_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

const asExample = "COMMUTE_TEST_AS_EXAMPLE"

func TestMain(m *testing.M) {
	if os.Getenv(asExample) != "" {
		ExampleRun()
	}
	goleak.VerifyTestMain(m)
}

// The example ends its process, so it gets one of its own.
func TestTheExamplePasses(t *testing.T) {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	child := exec.CommandContext(t.Context(), self, "-test.v", "-test.run=/Atomicity")
	child.Env = append(os.Environ(), asExample+"=1")
	if out, err := child.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS: TestConformance/Atomicity") {
		t.Errorf("%v:\n%s", err, out)
	}
}
