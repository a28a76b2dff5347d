package userinput

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/caracal-kv/caracal/kv"
)

// storageSchemes are those that are known well enough to be recognized in a mangled URL.
const storageSchemes = `(?i:s3[an]?|gs|gcs|az|azblob|abfss?|wasbs?|hdfs|https?|s?ftp|file|arn)`

// urlForm matches a URL, also one that a slip or the cleaning of a path has mangled. A scheme has
// two letters or more, as one letter is a drive.
var urlForm = regexp.MustCompile(strings.Join([]string{
	`://`,
	`^[A-Za-z][A-Za-z0-9+.-]+:[/\\]`, // s3:/bucket, and host:/directory
	`^` + storageSchemes + `(:|//)`,  // s3:bucket and s3//bucket
	`^[\w.-]+@[\w.-]+:`,              // user@host:directory
}, "|"))

// CheckPath refuses a URL, and the - that stands for stdin or stdout, where only a local path
// will do. The file system would take either for the name of a new directory, and the user would
// believe that the data is elsewhere. A path that begins with ./ or / is always local.
// The error has advice, which says what to do instead.
func CheckPath(path, advice string) error {
	var what string
	switch bare := strings.Trim(path, " \t\r\n\"'"); {
	case filepath.IsAbs(path) || strings.HasPrefix(path, "./") || strings.HasPrefix(path, "../"):
		return nil
	case bare == "-":
		what = "stands for stdin or stdout"
	case urlForm.MatchString(bare):
		what = "is a URL or a remote location"
	default:
		return nil
	}
	return kv.ErrInvalid.Withf("%.120q %s, not a local path: %s; or put ./ before a local name that looks like this", path, what, advice)
}

// CheckNewPath is CheckPath, but passes a path that exists. A host's directory with such a name
// must go on opening.
func CheckNewPath(path, advice string) error {
	refusal := CheckPath(path, advice)
	if refusal == nil {
		return nil
	}
	_, err := os.Lstat(path)
	if err == nil {
		return nil
	}
	return refusal
}

// CheckBackupTarget is CheckPath for the directory to which a backup is written.
func CheckBackupTarget(dir string) error {
	return CheckPath(dir, "back up to a local directory, and then copy or pack that")
}

// CheckBackupSource is CheckPath for the directory from which a backup is read.
func CheckBackupSource(dir string) error {
	return CheckPath(dir, "copy the backup to a local directory, and name that")
}
