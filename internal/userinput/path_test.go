package userinput_test

import (
	"errors"
	"os"
	"testing"

	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

func TestAURLOrADashIsNoPath(t *testing.T) {
	for _, path := range []string{
		"-", "s3://bucket/x", "S3://bucket", "s3:/x", "s3:bucket", "s3//bucket/x", `s3:\\bucket`, " s3://bucket", `"gs://bucket"`,
		"file:///tmp/x", "https://example.com/x", "any+scheme://x", "backups/s3://bucket", "arn:aws:s3:::bucket", "ada@db1:backups", "db1:/backups",
	} {
		err := userinput.CheckPath(path, "advice")
		if !errors.Is(err, kv.ErrInvalid) {
			t.Errorf("%q gives %v", path, err)
		}
	}
}

func TestALocalPathMayHaveColonsAndDashes(t *testing.T) {
	for _, path := range []string{
		"monday", "s3", "s3/bucket", "backups//monday", "-x", "./-", "./s3://bucket", "/mnt/s3:/bucket", "../s3:/x",
		"backup-12:30/x", "2030-01-31T12:00:00Z", "daily:monday", "C:/backups",
	} {
		err := userinput.CheckPath(path, "advice")
		if err != nil {
			t.Errorf("%q gives %v", path, err)
		}
	}
}

func TestADirectoryThatExistsPassesWhateverItsName(t *testing.T) {
	t.Chdir(t.TempDir())
	err := os.MkdirAll("s3://old", 0o700)
	if err != nil {
		t.Fatal(err)
	}
	old, fresh := userinput.CheckNewPath("s3://old", "advice"), userinput.CheckNewPath("s3://new", "advice")
	if old != nil || fresh == nil {
		t.Errorf("the old directory gives %v, and a new one %v", old, fresh)
	}
}
